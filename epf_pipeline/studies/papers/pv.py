"""Superchi's thesis: the output of a PV plant from irradiance and panel temperature."""

import pandas as pd

from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation.scores import mae
from epf_pipeline.evaluation.validation import Grid, Period, window_sweep
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.series import SeriesSpec
from epf_pipeline.methods.papers.pooled_hours import (
    IRRADIANCES,
    TEMPERATURES,
    HourlyNetwork,
    HourlyRegression,
    LeastSquares,
    SupportVectors,
)
from epf_pipeline.studies.charts import against_actual, boxes, correlation_map
from epf_pipeline.studies.papers.thesis_protocol import K_FOLD_NOTE, Rows, fold_figures, monthly_folds, search_figures
from epf_pipeline.studies.study import Figure, Request, Result, StudyData

SUMMARY = "Linear, support vector and neural regression on the output of a PV plant (Superchi)."

_MIN_DAYS = 120
_STATIC_DAYS = 486
"""The thesis trains on January 2020 to April 2021 for its test month."""
_EPOCHS = 20
_SVR_SETTINGS = {"C": 1.62, "epsilon": 0.0}
_MLP_SETTINGS = {"hidden_layers": (10, 10, 6), "learning_rate": 0.01, "batch_size": 16}

_SVR = SupportVectors.model_validate(_SVR_SETTINGS | {"target_lags": (), "load_lags": ()})
_MLP = HourlyNetwork.model_validate(_MLP_SETTINGS | {"epochs": _EPOCHS})
_REGRESSORS: dict[str, HourlyRegression] = {"linear": LeastSquares(), "svr": _SVR, "mlp": _MLP}
_UNTUNED: dict[str, HourlyRegression] = {
    "svr, untuned": SupportVectors(C=1, epsilon=0),
    "mlp, untuned": HourlyNetwork(hidden_layers=(10, 10, 6), learning_rate=1e-3, epochs=_EPOCHS),
}
_SVR_GRID = {"C": [1.0, 2.0, 5.0, 10.0], "epsilon": [0.0, 0.3, 1.0, 3.0, 10.0]}
_MLP_GRID: Grid = {
    "hidden_layers": [(5, 5, 3), (10, 10, 6)],
    "learning_rate": [1e-4, 1e-3, 1e-2],
    "batch_size": [16, 32, 64],
}

_NOTES = [
    "The thesis's plant is private, so the published figures belong to another plant. NMAE is in % of the peak.",
    "The inputs are the irradiance and temperature of the hour itself. If they are measurements, these are the errors "
    "of turning weather into power; a day-ahead forecast needs weather forecasts, and inherits their errors.",
    K_FOLD_NOTE,
    f"svr and mlp have the thesis's tuned settings, but the target is scaled and mlp trains for {_EPOCHS} epochs. "
    "The winners of the grid search are reported and not used; the grid of svr is coarser than the thesis's 30 by 30.",
    "The last month is forecast day by day, as `epf run` does it: there, negative power is set to zero.",
]


def run(request: Request) -> Result:
    data, hours = _plant(request)
    market, power = data.market, hours.iloc[:, 0]
    rows = Rows(hours.iloc[:, 1:].to_numpy(), power.to_numpy(), float(power.max()))

    title = "Pearson correlation with power"
    figures = [
        Figure(title, name, "r", float(power.corr(hours[column])), published)
        for name, column, published in zip(("irradiance", "temperature"), hours.columns[1:], (0.99, 0.5), strict=True)
    ]
    forecasts = {name: rows.held_out(method, 0.7) for name, method in _REGRESSORS.items()}
    held_out = pd.DataFrame(forecasts, hours.index).dropna()
    for name in held_out:
        error = 100 * mae(power[held_out.index], held_out[name]) / rows.scale
        published = 2.1 if name == "svr" else None
        figures.append(Figure("Hold-out validation: the last 30 % of the hours", name, "NMAE", error, published))

    by_fold = dict(sorted(monthly_folds(rows, _REGRESSORS | _UNTUNED).items()))
    folds_title = f"k-fold validation, {rows.months} folds"
    figures += fold_figures(folds_title, by_fold, {"svr": (1.63, None)})
    figures += search_figures(rows, "svr", _SVR, _SVR_GRID, _SVR_SETTINGS)
    figures += search_figures(rows, "mlp", _MLP, _MLP_GRID, _MLP_SETTINGS)

    table = data.features(series=tuple(hours.columns[1:]))
    last = (table.last_known_day + DAY).replace(day=1) - DAY
    month = Period(table, market.clock, data.actual, last.replace(day=1), last)
    sweep = window_sweep(_SVR, [_SVR.window], month, _STATIC_DAYS)
    for window, row, published in (("static", "static", 1.31), (_SVR.window, f"moving, {_SVR.window} days", None)):
        error = 100 * mae(month.actual, sweep[window]) / rows.scale
        figures.append(Figure(f"svr in the last full month, {last:%B %Y}", row, "NMAE", error, published))

    week = power[held_out.index[:168]]
    plots = [
        correlation_map("Pearson correlation", hours),
        against_actual("Hold-out validation: the first week", market, week, dict(held_out.items())),
        boxes(folds_title, "NMAE of a fold, %", by_fold),
        against_actual(f"{last:%B %Y}: svr, static", market, month.actual, {"svr": sweep["static"]}),
    ]
    return Result(market.name, figures, _NOTES, plots)


def _plant(request: Request) -> tuple[StudyData, pd.DataFrame]:
    """The plant with its weather known in advance, and the hours in which power and weather were all observed."""
    name = request.market or "pv"
    market, observations = read_config(request.lake).markets.get(name), read_observations(request.lake, name)
    observed = by_series(observations, observed_only=True)
    wanted = [("power",), IRRADIANCES, TEMPERATURES]
    columns = [next((each for each in choices if each in observed), choices[0]) for choices in wanted]
    hours = pd.DataFrame(observed).reindex(columns=columns).dropna()
    if market is None or len(hours) < 24 * _MIN_DAYS or hours["power"].max() <= 0:
        raise MissingDataError(
            f"This study needs {_MIN_DAYS} days of a plant's power, irradiance and temperature in the market {name}, "
            f"and the lake has {len(hours) // 24}. Import them with `epf import {name} FILE --timezone ZONE "
            "--series power=COLUMN --series irradiance_forecast=COLUMN --series temperature_forecast=COLUMN`."
        )
    series = market.series | {column: SeriesSpec(lag=0) for column in columns[1:]}
    plant = market.model_copy(update={"target": "power", "series": series})
    return StudyData(plant, by_series(observations), observed["power"]), hours
