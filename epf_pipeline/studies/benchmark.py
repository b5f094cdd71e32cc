"""The open benchmark of Lago, Marcjasz, De Schutter and Weron (Applied Energy 293, 2021)."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import ConfigError, InputError, MissingDataError
from epf_pipeline.evaluation.scores import mae, rmae, rmse, smape
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.methods.registry import Registry
from epf_pipeline.methods.statistical.lear import WINDOWS
from epf_pipeline.studies.benchmark_sets import SETS, ScoredPeriod, stacked
from epf_pipeline.studies.charts import chart
from epf_pipeline.studies.published_forecasts import published_on, read_published
from epf_pipeline.studies.study import Figure, Request, Result

SUMMARY = "The open benchmark of Lago et al. (2021): LEAR and the ensemble on the last 728 days of up to five markets."

MARKETS = [name for name, known in SETS.items() if known.mae]

_PUBLISHED_AS = {f"lear_{window}": f"LEAR {window}" for window in WINDOWS} | {"lear": "LEAR Ensemble"}
_RIVAL = "DNN Ensemble"


def run(request: Request) -> Result:
    periods = [ScoredPeriod.of(request, name) for name in _markets(request)]
    tables = read_published(request.published) if request.published else []
    published = [published_on(period, tables) for period in periods]
    if tables and not any(published):
        raise InputError(
            f"No file in {request.published} has the prices of {' or '.join(map(str, periods))}. "
            "Give --published the forecasts of that market, and --start a day that they cover."
        )

    methods = Registry().with_members(["naive_week", "lear", "ensemble"])
    figures: list[Figure] = []
    notes, plots = ["Each day is forecast from the days before it. rMAE is MAE over that of naive_week."], []
    for period, theirs in zip(periods, published, strict=True):
        ours = {name: stacked(retrains, "hourly") for name, retrains in period.run(methods).items()}
        shared = np.isfinite(list(ours.values())).all(axis=0)
        actual = np.where(shared, period.actual(), np.nan)
        scored = int(np.isfinite(actual).any(axis=1).sum())
        if not scored:
            raise MissingDataError(f"No day of {period} has a forecast from every method. Import a longer history.")
        if scored < len(period.days):
            notes.append(f"{period}: only the {scored} days with prices and a forecast from every method are scored.")
        quoted = SETS[period.market.name].mae if period.is_published and scored == len(period.days) else {}
        if not quoted:
            notes.append(f"{period}: these are not the paper's test days, so none of its figures is quoted.")
        figures += _errors(period, actual, ours, {name: mae(actual, grid) for name, grid in theirs.items()} | quoted)
        figures += _against_published(period, actual, ours, theirs)
        plots.append(_monthly_errors(period, actual, ours, theirs))
        if tables and not theirs:
            notes.append(f"{period}: no file in {request.published} has these prices.")
    notes.append(
        "The gap is the mean absolute difference from the published forecast of the same name. A small p says that "
        "the method has a lower MAE than the published DNN ensemble (Diebold-Mariano, one-sided, daily mean losses)."
        if tables
        else "Add --published with the benchmark's forecast files to compare forecasts hour by hour."
    )
    return Result("+".join(period.market.name for period in periods), figures, notes, plots)


def _markets(request: Request) -> list[str]:
    if request.market is not None and request.market not in MARKETS:
        raise ConfigError(f"'{request.market}' is not a market of this benchmark. Give one of {', '.join(MARKETS)}.")
    names = [request.market] if request.market else [n for n in MARKETS if n in read_config(request.lake).markets]
    if not names:
        raise MissingDataError(
            f"This study needs one of {', '.join(MARKETS)}. Import its file, as in `epf import bench_np NP.csv`."
        )
    return names


def _errors(period: ScoredPeriod, actual: Floats, ours: dict[str, Floats], published: dict[str, float]) -> list[Figure]:
    table, figures = f"Errors: {period}", []
    rivals = {name: round(published[name], 3) for name in (_RIVAL, "NBEATSx") if name in published}
    for name, forecast in ours.items():
        original = published.get(_PUBLISHED_AS.get(name, ""))
        figures += [
            Figure(table, name, "MAE", mae(actual, forecast), None if original is None else round(original, 3)),
            Figure(table, name, "RMSE", rmse(actual, forecast)),
            Figure(table, name, "sMAPE %", smape(actual, forecast)),
            Figure(table, name, "rMAE", rmae(actual, forecast, ours["naive_week"])),
        ]
    if published:
        gain = 100 * (1 - mae(actual, ours["ensemble"]) / min(published.values()))
        figures.append(Figure(table, "ensemble", "% below best published", gain))
    return figures + [Figure(table, name, "MAE", None, value) for name, value in rivals.items()]


def _against_published(
    period: ScoredPeriod, actual: Floats, ours: dict[str, Floats], theirs: dict[str, Floats]
) -> list[Figure]:
    table = f"Against the published forecasts: {period}"
    originals = {name: theirs[original] for name, original in _PUBLISHED_AS.items() if original in theirs}
    figures = [Figure(table, name, "gap", mae(original, ours[name])) for name, original in originals.items()]
    if _RIVAL in theirs:
        for name in ("lear", "ensemble"):
            test = diebold_mariano(actual, ours[name], theirs[_RIVAL])
            figures.append(Figure(table, name, "p against DNN Ensemble", test.p_value))
    return figures


def _monthly_errors(
    period: ScoredPeriod, actual: Floats, ours: dict[str, Floats], theirs: dict[str, Floats]
) -> go.Figure:
    shown = {name: ours[name] for name in ("ensemble", "lear")}
    if _RIVAL in theirs:
        shown[f"published {_RIVAL}"] = theirs[_RIVAL]
    plot = chart(f"MAE by month: {period}", period.market.unit)
    for name, forecast in shown.items():
        errors = pd.DataFrame(np.abs(forecast - actual), pd.DatetimeIndex(period.days))
        monthly = errors.mean(axis=1).resample("MS").mean()
        plot.add_scatter(x=monthly.index, y=monthly, name=name, mode="lines+markers")
    return plot.update_yaxes(rangemode="tozero")
