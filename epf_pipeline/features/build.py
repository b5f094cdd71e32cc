"""Builds the feature table from hourly series."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from itertools import zip_longest

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import NO_LIMITS
from epf_pipeline.features.issues import IssuedSeries
from epf_pipeline.features.plausibility import Findings, Flaw, set_aside
from epf_pipeline.features.table import AS_ISSUED, AtGate, FeatureTable, LaggedSeries
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.markets.series import MOST_DAYS_AHEAD, SeriesSpec

TARGET_STAND_IN_DAYS = 14
"""How long forecasts go on after the last day with complete prices."""

LIKE_LAST_WEEK = (0, 5, 6)
"""Mondays, Saturdays and Sundays resemble last week's more than they resemble the day before."""


def build_features(
    market: Market,
    hourly: Mapping[str, pd.Series],
    quarter_hours: pd.Series | None = None,
    issues: pd.DataFrame | None = None,
    placeholders: Mapping[str, Iterable[date]] | None = None,
) -> FeatureTable:
    """`hourly` holds each series by UTC period start; `quarter_hours` holds the target's, where it has any.

    `issues` holds the values that have an issue time, as `series`, `period_start`, `issued_at` and `value`.
    `placeholders` has each series' days from which the cleaning took values out.
    """
    clock = market.clock
    dated = {} if issues is None else {str(name): rows for name, rows in issues.groupby("series")}
    known = hourly[market.target].dropna().index if market.target in hourly else pd.DatetimeIndex([], tz="UTC")
    if market.target in dated:
        known = known.union(pd.DatetimeIndex(dated[market.target]["period_start"]))
    if known.empty:
        raise MissingDataError(
            f"{market.name} has no '{market.target}' values. "
            f"Add some with `epf import {market.name} FILE` or `epf fetch {market.name}`."
        )
    days = clock.delivery_days(known)
    first: date = days.min().item()
    target_lag = market.spec(market.target).lag
    last: date = days.max().item() + (target_lag + TARGET_STAND_IN_DAYS + MOST_DAYS_AHEAD) * DAY

    series: dict[str, LaggedSeries] = {}
    for name in sorted(name for name in {*hourly, *dated} if name == market.target or market.spec(name).use):
        spec = market.spec(name)
        if name in dated:
            issued = IssuedSeries(market, dated[name], first, last)
            series |= _with_issues(market, name, issued, hourly.get(name))
        else:
            start, end = first - spec.lag * DAY, last - spec.lag * DAY
            series[name] = _checked(market, name, clock.to_grid(hourly[name], start, end), start)[0]
        rows = [(day - first).days + spec.lag for day in (placeholders or {}).get(name, ())]
        lost = {row: Flaw.PLACEHOLDER for row in rows if 0 <= row <= (last - first).days and not series[name].real[row]}
        series[name] = replace(series[name], flaws={**lost, **series[name].flaws})

    holiday = holiday_flags(market.holidays, first, last + DAY)
    quarters, seen, clears = None, None, []
    if quarter_hours is not None and quarter_hours.notna().any():
        quarters = clock.to_grid(quarter_hours, first - target_lag * DAY, last - target_lag * DAY, minutes=15)
    complete = np.zeros(0, bool) if quarters is None else np.asarray(np.isfinite(quarters).all(axis=1))
    for day, is_complete in zip_longest(days_between(first, last), complete):
        seen = day - DAY if is_complete else seen
        clears.append(market.clears_in_quarter_hours(day, seen))
    return FeatureTable(
        first_day=first,
        origin=max(first, market.first_day),
        target_name=market.target,
        target=series.pop(market.target),
        inputs=series,
        holiday=holiday[:-1],
        before_holiday=holiday[1:],
        clears_in_quarter_hours=np.array(clears),
        quarter_hours=quarters,
        limits=market.plausible_range if market.target == "price" else NO_LIMITS,
    )


def _with_issues(market: Market, name: str, issued: IssuedSeries, undated: pd.Series | None) -> dict[str, LaggedSeries]:
    """The series at its lag and, unless that is 0, also for the delivery day, as far as issues make it known."""
    first, spec = issued.first, market.spec(name)
    lagged, findings = _checked(market, name, issued.grid(-spec.lag, undated), first - spec.lag * DAY)
    if name == market.target:
        return {name: lagged}
    later = np.stack([issued.grid(offset) for offset in range(1, MOST_DAYS_AHEAD)], axis=1)
    if spec.lag == 0:
        return {name: replace(lagged, later=findings.believed(later), old_issues=issued.older_than_usual())}
    # Values without an issue time stand for the days before the issues began, once their lag has passed.
    settled = _checked(market, name, issued.grid(0, undated), first)[0]
    findings = set_aside(market, name, fresh := issued.grid(0), first)
    newest_settled = settled.values[np.maximum(np.arange(len(fresh)) - spec.lag, 0)]
    complete = np.asarray(np.isfinite(fresh).all(axis=1))
    as_issued = replace(
        settled,
        lag=0,
        at_gate=AtGate(spec.lag, np.where(np.isnan(fresh), newest_settled, fresh), complete),
        later=findings.believed(later),
        flaws=findings.flaws,
        old_issues=issued.older_than_usual(),
    )
    return {name: lagged, name + AS_ISSUED: as_issued}


def _checked(market: Market, name: str, grid: Floats, first: date) -> tuple[LaggedSeries, Findings]:
    findings = set_aside(market, name, grid, first)
    return replace(_with_stand_ins(grid, first, market.spec(name)), flaws=findings.flaws), findings


def _with_stand_ins(grid: Floats, first: date, spec: SeriesSpec) -> LaggedSeries:
    """Fills each missing hour from the same hour of an earlier day, never a later one."""
    real = np.asarray(np.isfinite(grid).all(axis=1))
    start = int(real.argmax()) if real.any() else len(grid)
    grid[:start] = np.nan
    for row in np.flatnonzero(~real[start:]) + start:
        weekly = spec.weekly and row - 7 >= start and (first.weekday() + row) % 7 in LIKE_LAST_WEEK
        grid[row] = np.where(np.isfinite(grid[row]), grid[row], grid[row - (7 if weekly else 1)])
    return LaggedSeries(spec.lag, grid, real)
