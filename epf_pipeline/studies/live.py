"""The ensemble beside nordpool-predict-fi, a free service whose forecasts for Finland were archived as published."""

from datetime import date

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import Backtest, backtest
from epf_pipeline.engine.driver import first_member_day
from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation.scores import coverage, mae
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.methods.registry import Registry
from epf_pipeline.progress import progress_bar
from epf_pipeline.studies.charts import chart
from epf_pipeline.studies.europe import EuropeFiles
from epf_pipeline.studies.study import Figure, Request, Result

SUMMARY = "Finland 2025, with the wind as it was forecast each morning: the ensemble beside a live service, for a week."

FIRST, LAST = date(2025, 1, 1), date(2025, 12, 31)
MARKET = build_market("fi", {})
INTERVALS = (50, 80, 90)

_PEER = "nordpool-predict-fi"
_NOTES = [
    f"The peer is {_PEER}, as it was published before each gate closure. Both are scored on the hours that both have.",
    "The ensemble reads prices, holidays and the peer's own forecast of wind power, as issued before each gate "
    "closure. For the days before those issues begin, it trains on the operator's wind forecast. The peer also "
    "reads nuclear output and import capacity.",
    "The ensemble's forecasts are a backtest, and the peer's were live.",
    "A small p says that the ensemble has a lower MAE than the peer (Diebold-Mariano, one-sided, daily mean losses).",
]


def run(request: Request) -> Result:
    files, first = EuropeFiles.find(request.data), request.start or FIRST
    actual, peer = files.prices("FI"), files.issues("peers/fi_nordpool_predict_fi.parquet", "forecast")
    if first > LAST:
        raise MissingDataError(f"This study ends on {LAST}, before {first}. Give an earlier --start.")
    ours = _outlooks(finland(files), first - (MOST_DAYS_AHEAD - 1) * DAY)
    hours = {
        days_ahead: _hours(ours, _peer_at(peer, days_ahead), actual, first, days_ahead)
        for days_ahead in range(1, MOST_DAYS_AHEAD + 1)
    }
    if any(scored.empty for scored in hours.values()):
        raise MissingDataError(f"{files.folder} lacks prices or the peer's seven days from {first} to {LAST}.")

    period = f"fi, {first} to {LAST}"
    rows = {f"day {days_ahead}": scored for days_ahead, scored in hours.items()}
    rows["all seven"] = pd.concat(hours.values())
    figures = [figure for row, scored in rows.items() for figure in _errors(period, row, scored)]
    figures += [figure for row, scored in rows.items() for figure in _coverage(period, row, scored)]
    return Result(MARKET.name, figures, _NOTES, [_by_days_ahead(period, hours)])


def finland(files: EuropeFiles) -> FeatureTable:
    issues = files.issues("weather/fi_wind_power_as_issued.parquet", "wind_mw").assign(series="wind_forecast")
    operators = files.series("market/wind_solar_forecast_hourly.parquet", "FI.wind_onshore")
    before_issues = operators[operators.index < issues["issued_at"].min() + 2 * DAY]
    return build_features(MARKET, {"price": files.prices("FI"), "wind_forecast": before_issues}, issues=issues)


def _outlooks(table: FeatureTable, first: date) -> Backtest:
    registry = Registry()
    ensemble = registry["ensemble"]
    days = days_between(first_member_day(ensemble, table, first), LAST)
    members = {}
    for name in ensemble.member_names:
        with progress_bar(name, len(days)) as advance:
            member = backtest(registry[name], table, days[0], LAST, registry, advance, MOST_DAYS_AHEAD)
        members[name] = dict(zip(days, member.outlooks, strict=True))
    return backtest(ensemble, table.with_members(members), first, LAST, days_ahead=MOST_DAYS_AHEAD)


def _peer_at(peer: pd.DataFrame, days_ahead: int) -> pd.Series:
    """For each hour, what the peer issued last on the morning so many days before, ahead of the gate."""
    mornings = MARKET.clock.delivery_days(peer["issued_at"])
    leads = (MARKET.clock.delivery_days(peer["period_start"]) - mornings).astype(int)
    gates = {morning: MARKET.gate(morning + DAY) for morning in np.unique(mornings).tolist()}
    in_time = peer["issued_at"] < pd.Series([gates[morning] for morning in mornings.tolist()], peer.index)
    return peer[in_time & (leads == days_ahead)].sort_values("issued_at").groupby("period_start")["value"].last()


def _hours(ours: Backtest, peer: pd.Series, actual: pd.Series, first: date, days_ahead: int) -> pd.DataFrame:
    """The real hours of the study that have a price and both forecasts, with the ends of our intervals."""
    start = ours.first + (days_ahead - 1) * DAY
    grids: dict[str, Floats] = {"ensemble": ours.part("hourly", days_ahead)}
    quantiles = ours.part("quantiles", days_ahead)
    for percent in INTERVALS:
        grids[f"low {percent}"] = quantiles[:, :, 49 - percent // 2]
        grids[f"high {percent}"] = quantiles[:, :, 49 + percent // 2]
    columns = {name: MARKET.clock.from_grid(grid, start) for name, grid in grids.items()}
    hours = pd.DataFrame(columns | {"peer": peer, "actual": actual}, MARKET.clock.periods(first, LAST))
    return hours.dropna(subset=["ensemble", "peer", "actual"])


def _errors(period: str, row: str, hours: pd.DataFrame) -> list[Figure]:
    ours, theirs = mae(hours["actual"], hours["ensemble"]), mae(hours["actual"], hours["peer"])
    days = MARKET.clock.delivery_days(hours.index)
    by_day = hours[["actual", "ensemble", "peer"]].set_index([days, hours.groupby(days).cumcount()]).unstack()
    values = {
        "ensemble": ours,
        "peer": theirs,
        "% below the peer": 100 * (1 - ours / theirs),
        "p": diebold_mariano(by_day["actual"], by_day["ensemble"], by_day["peer"]).p_value,
        "hours": len(hours),
    }
    return [Figure(f"MAE by days ahead: {period}", row, metric, value) for metric, value in values.items()]


def _coverage(period: str, row: str, hours: pd.DataFrame) -> list[Figure]:
    table, figures = f"Hours inside the ensemble's intervals, %: {period}", []
    for percent in INTERVALS:
        share = coverage(hours["actual"], hours[f"low {percent}"], hours[f"high {percent}"])
        figures.append(Figure(table, row, f"{percent} % interval", 100 * share))
    return figures


def _by_days_ahead(period: str, hours: dict[int, pd.DataFrame]) -> go.Figure:
    plot = chart(f"MAE by days ahead: {period}", MARKET.unit, "days ahead")
    for column, name in {"ensemble": "ensemble", "peer": _PEER}.items():
        errors = [mae(scored["actual"], scored[column]) for scored in hours.values()]
        plot.add_scatter(x=list(hours), y=errors, name=name, mode="lines+markers")
    return plot.update_yaxes(rangemode="tozero")
