"""Decides, for a delivery day, which fit serves it and which data that fit reads.

A plan depends on no row of the feature table after its own day. That is why a day gets the same forecast
from a backfill as from a run of its own.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from epf_pipeline.features.build import TARGET_STAND_IN_DAYS
from epf_pipeline.features.plausibility import Flaw
from epf_pipeline.features.table import FeatureTable, LaggedSeries, series_name
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.interface import STATIC_TRAINING_DAYS, Method
from epf_pipeline.reasons import Code, Reason, Reasons, reason

INPUT_STAND_IN_DAYS = 7
"""After so many days without data, forecasts are made without the series."""

INPUT_HISTORY_DAYS = 350
"""A series that starts later than the prices shortens the training window, so it must be this old first.
That does not hold for a method that sets `young_input_days`."""

_YOUNG_REFITS = (1, 3)
"""Such a method is also refitted when an input is so many times `young_input_days` old."""


@dataclass(frozen=True)
class Plan:
    day: date
    anchor: date
    inputs: tuple[str, ...] = ()
    skipped: Reason | None = None
    """Why the day gets no forecast."""
    stand_ins: Reasons = ()
    """What the forecast has to do without."""
    days_ahead: int = 1


def anchor_of(method: Method, table: FeatureTable, day: date) -> date:
    """The day of the fit that serves `day`; a later day if that is a static fit yet to be made."""
    if method.retrain == "static":
        # Data from before the market's first day has a static fit of its own, on its own first year.
        return (table.origin if day >= table.origin else table.first_day) + STATIC_TRAINING_DAYS * DAY
    if method.retrain == "daily":
        return day
    if method.retrain == "weekly":
        return day - day.weekday() * DAY
    months = {"monthly": 1, "quarterly": 3, "yearly": 12}[method.retrain]
    anchor = date(day.year, (day.month - 1) // months * months + 1, 1)
    # While there is less than a year of history, each month adds too much to wait for longer.
    return day.replace(day=1) if (anchor - table.first_day).days < 365 else anchor


def plan_day(method: Method, table: FeatureTable, day: date, days_ahead: int = 1) -> Plan:
    row, target = table.row(day), table.target
    anchor = anchor_of(method, table, day)
    if not _enough_history(method, table, day):
        found = target.real_rows(row - _counted_days(method) + 1, row)
        return Plan(day, anchor, skipped=reason(Code.SHORT_HISTORY, needed=method.min_days, found=found))
    if row >= len(table) or not target.real_rows(row - TARGET_STAND_IN_DAYS, row):
        ended = reason(Code.NO_RECENT_TARGET, series=table.target_name, days=TARGET_STAND_IN_DAYS)
        return Plan(day, anchor, skipped=ended)
    if anchor > day:
        return Plan(day, anchor, skipped=reason(Code.NOT_YET_TRAINED, day=str(anchor - DAY)))
    if table.members and all(np.isnan(forecasts[row]).any() for forecasts in table.members.values()):
        return Plan(day, anchor, skipped=reason(Code.NO_MEMBER))
    while not _enough_history(method, table, anchor):
        anchor += DAY
    anchor = max([anchor, *(refit for refit in _refits_for_young_inputs(method, table, row) if refit <= day)])

    # The form of a series that is known as issued comes after the lagged one, and so takes its place.
    keys = {series_name(key): key for key, s in table.inputs.items() if _usable(s, method, table, anchor, row)}
    usable = {name: table.inputs[key].lag for name, key in keys.items()}
    inputs = tuple(method.reads(usable))
    prices = min(row, row + target.lag - method.lag_of_prices_relied_on(day))
    lacks = [_lack(table, table.target_name, target, prices)]
    lacks += [_lack(table, name, table.inputs[keys[name]], row) for name in (usable if method.member_names else inputs)]
    stand_ins = tuple(filter(None, lacks))
    return Plan(day, anchor, tuple(keys[name] for name in inputs), stand_ins=stand_ins, days_ahead=days_ahead)


def _lack(table: FeatureTable, name: str, series: LaggedSeries, row: int) -> Reason | None:
    """What is wrong with the newest day of a series, if anything."""
    which = {"series": name, "day": str(table.day(row - series.lag))}
    if (flaw := series.flaws.get(row)) and flaw is not Flaw.PLACEHOLDER:
        return reason(Code.IMPLAUSIBLE, **which, flaw=flaw.value)
    # A gap in a slow series, such as a fuel price over a weekend, is no event; one in a forecast for the day is.
    if series.lag and series is not table.target:
        return None
    if not series.real_rows(row, row):
        return reason(Code.PLACEHOLDER if flaw else Code.MISSING, **which)
    return reason(Code.OLD_ISSUE, **which, hours=series.old_issues[row]) if row in series.old_issues else None


def _refits_for_young_inputs(method: Method, table: FeatureTable, today: int) -> list[date]:
    """So that a new input need not wait for the next quarter. One that begins after the row `today` is unknown."""
    if method.young_input_days is None or method.retrain in ("static", "daily"):
        return []
    begun = {key: series for key, series in table.inputs.items() if series.first_known_row <= today}
    read = method.reads({series_name(key): series.lag for key, series in begun.items()})
    starts = [series.first_row for key, series in begun.items() if series_name(key) in read]
    young = [row for row in starts if row > table.target.first_row + INPUT_STAND_IN_DAYS]
    return [table.day(row + times * method.young_input_days) for row in young for times in _YOUNG_REFITS]


def _counted_days(method: Method) -> int:
    """The span in which a method must find `min_days`; wider than a short memory, to allow for stand-ins."""
    return max(method.memory, 2 * method.min_days + TARGET_STAND_IN_DAYS)


def _enough_history(method: Method, table: FeatureTable, day: date) -> bool:
    row = table.row(day)
    return table.target.real_rows(row - _counted_days(method) + 1, row) >= method.min_days


def _usable(series: LaggedSeries, method: Method, table: FeatureTable, anchor: date, row: int) -> bool:
    end = table.row(anchor)
    prices_since = end - table.first_row_in_view(anchor, method.memory)
    needed = max(min(prices_since - INPUT_STAND_IN_DAYS, INPUT_HISTORY_DAYS), min(method.min_days, prices_since))
    needed = min(needed, method.young_input_days or needed)
    if series.at_gate is not None:
        needed = max(needed, 2 * series.at_gate.days)
        if not series.at_gate.real[max(row - INPUT_STAND_IN_DAYS, 0) : row + 1].any():
            return False
    return (
        series.first_row <= end - needed
        and 2 * series.real_rows(end - needed, end) >= needed
        and series.real_rows(row - INPUT_STAND_IN_DAYS, row) > 0
    )
