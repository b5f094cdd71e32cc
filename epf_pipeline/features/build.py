"""Builds the feature table from hourly series."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.table import FeatureTable, LaggedSeries
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.markets.series import SeriesSpec

TARGET_STAND_IN_DAYS = 14
"""How long forecasts go on after the last day with complete prices."""

LIKE_LAST_WEEK = (0, 5, 6)
"""Mondays, Saturdays and Sundays resemble last week's more than they resemble the day before."""


def build_features(
    market: Market, hourly: Mapping[str, pd.Series], quarter_hours: pd.Series | None = None
) -> FeatureTable:
    """`hourly` holds each series by UTC period start; `quarter_hours` holds the target's, where it has any."""
    clock = market.clock
    known = hourly[market.target].dropna() if market.target in hourly else pd.Series([], dtype=float)
    if known.empty:
        raise MissingDataError(
            f"{market.name} has no '{market.target}' values. "
            f"Add some with `epf import {market.name} FILE` or `epf fetch {market.name}`."
        )
    days = clock.delivery_days(known.index)
    first: date = days.min().item()
    target_lag = market.spec(market.target).lag
    last: date = days.max().item() + (target_lag + TARGET_STAND_IN_DAYS) * DAY

    def lagged(name: str) -> LaggedSeries:
        spec = market.spec(name)
        start, end = first - spec.lag * DAY, last - spec.lag * DAY
        return _with_stand_ins(clock.to_grid(hourly[name], start, end), start, spec)

    holiday = holiday_flags(market.holidays, first, last + DAY)
    rows = len(holiday) - 1
    clears = np.zeros(rows, dtype=bool)
    quarters = None
    if quarter_hours is not None and quarter_hours.notna().any():
        quarters = clock.to_grid(quarter_hours, first - target_lag * DAY, last - target_lag * DAY, minutes=15)
    if market.quarter_hours_from is not None:
        clears[max(0, (market.quarter_hours_from - first).days) :] = True
    elif quarters is not None and market.target == "price":
        # Nobody said when this market changed over, so the last two weeks of prices tell.
        complete = np.isfinite(quarters).all(axis=1)
        clears = np.convolve(complete, np.ones(TARGET_STAND_IN_DAYS + 1))[:rows] > 0
    return FeatureTable(
        first_day=first,
        origin=max(first, market.first_day),
        target_name=market.target,
        target=lagged(market.target),
        inputs={name: lagged(name) for name in sorted(hourly) if name != market.target and market.spec(name).use},
        holiday=holiday[:-1],
        before_holiday=holiday[1:],
        clears_in_quarter_hours=clears,
        quarter_hours=quarters,
    )


def _with_stand_ins(grid: Floats, first: date, spec: SeriesSpec) -> LaggedSeries:
    """Fills each missing hour from the same hour of an earlier day, never a later one."""
    real = np.asarray(np.isfinite(grid).all(axis=1))
    start = int(real.argmax()) if real.any() else len(grid)
    grid[:start] = np.nan
    for row in np.flatnonzero(~real[start:]) + start:
        weekly = spec.weekly and row - 7 >= start and (first.weekday() + row) % 7 in LIKE_LAST_WEEK
        grid[row] = np.where(np.isfinite(grid[row]), grid[row], grid[row - (7 if weekly else 1)])
    return LaggedSeries(spec.lag, grid, real)
