"""The ensemble's quantiles on the test days of Marcjasz, Narajewski, Weron and Ziel (2023), or on any market."""

import numpy as np
import plotly.graph_objects as go

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation.scores import coverage, mae, pinball
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.methods.interface import QUANTILE_LEVELS
from epf_pipeline.studies.benchmark_sets import ScoredPeriod, stacked
from epf_pipeline.studies.charts import chart
from epf_pipeline.studies.study import Figure, Request, Result

SUMMARY = "The ensemble's quantiles (Germany 2019-2020, or any market): pinball loss, coverage, and quarter-hours."

MARKET = "bench_de_2020"
PUBLISHED_PINBALL = {"LEAR with quantile regression": 1.575, "best distributional network": 1.299}
INTERVALS = (50, 80, 90, 98)


def run(request: Request) -> Result:
    period = ScoredPeriod.of(request, request.market or MARKET)
    retrains = period.run(["ensemble"])["ensemble"]
    hourly, quantiles = stacked(retrains, "hourly"), stacked(retrains, "quantiles")
    actual = np.where(np.isfinite(quantiles[:, :, 0]), period.actual(), np.nan)
    scored = int(np.isfinite(actual).any(axis=1).sum())
    if not scored:
        raise MissingDataError(
            f"No day of {period} has quantiles: they start two weeks after the first forecast. Import a longer history."
        )

    table = f"Quantiles: {period}"
    figures = [
        Figure(table, "ensemble", "pinball loss", pinball(actual, quantiles, QUANTILE_LEVELS)),
        Figure(table, "ensemble", "MAE", mae(actual, hourly)),
        Figure(table, "ensemble", "days", scored),
    ]
    notes = ["The pinball loss is the mean over the 99 percentiles; some libraries report twice that as CRPS."]
    if period.market.name == MARKET and period.is_published and scored == len(period.days):
        figures += [Figure(table, name, "pinball loss", None, loss) for name, loss in PUBLISHED_PINBALL.items()]
        notes.append("The published losses are those of Marcjasz et al. (2023), as quoted by others.")
    figures += _intervals(period, actual, quantiles)
    if quarter_hours := _quarter_hours(period, hourly, stacked(retrains, "quarter_hours")):
        figures += quarter_hours
        notes.append(
            "A small p says that the quarter-hour forecast has a lower MAE than the hourly one repeated "
            "(Diebold-Mariano, one-sided, daily mean losses)."
        )
    return Result(period.market.name, figures, notes, [_reliability(period, actual, quantiles)])


def _intervals(period: ScoredPeriod, actual: Floats, quantiles: Floats) -> list[Figure]:
    table, figures = f"Central intervals: {period}", []
    for percent in INTERVALS:
        lower, upper = quantiles[:, :, 49 - percent // 2], quantiles[:, :, 49 + percent // 2]
        figures += [
            Figure(table, f"{percent} %", "coverage %", 100 * coverage(actual, lower, upper)),
            Figure(table, f"{percent} %", "mean width", float((upper - lower)[np.isfinite(actual)].mean())),
        ]
    return figures


def _quarter_hours(period: ScoredPeriod, hourly: Floats, forecast: Floats) -> list[Figure]:
    actual = np.where(np.isfinite(forecast), period.actual(15), np.nan)
    if np.isnan(actual).all():
        return []
    table, repeated = f"Quarter-hours: {period}", hourly.repeat(4, axis=1)
    test = diebold_mariano(actual, forecast, repeated)
    return [
        Figure(table, "hourly forecast, repeated", "MAE", mae(actual, repeated)),
        Figure(table, "quarter-hour forecast", "MAE", mae(actual, forecast)),
        Figure(table, "quarter-hour forecast", "p", test.p_value),
        Figure(table, "quarter-hour forecast", "days", test.count),
    ]


def _reliability(period: ScoredPeriod, actual: Floats, quantiles: Floats) -> go.Figure:
    known = np.isfinite(actual)
    below = (actual[known][:, None] <= quantiles[known]).mean(axis=0)
    plot = chart(f"Reliability: {period}", "hours at or below the quantile, %", "level of the quantile, %")
    plot.add_scatter(x=[0, 100], y=[0, 100], name="perfect", mode="lines", line={"color": "grey", "dash": "dash"})
    plot.add_scatter(x=100 * QUANTILE_LEVELS, y=100 * below, name="ensemble", mode="lines", line={"color": "#1f6feb"})
    return plot
