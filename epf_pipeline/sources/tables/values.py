"""The chosen columns as curves: their numbers, their unit, and the length of their periods."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Integers
from epf_pipeline.errors import InputError
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.cells.curves import TwoValuesError, make_curve
from epf_pipeline.sources.cells.numbers import decimal_mark, parse_numbers
from epf_pipeline.sources.cells.periods import Periods, on_the_clock
from epf_pipeline.sources.cells.units import Unit, scale_of
from epf_pipeline.sources.interface import MINUTE, SECOND, Context, Curve
from epf_pipeline.sources.layout import Scale, ValueColumn
from epf_pipeline.sources.tables.header import where_flag
from epf_pipeline.sources.tables.issues import as_delivered, issue_times, periods_by_issue
from epf_pipeline.sources.tables.selection import word_columns
from epf_pipeline.sources.tables.strays import refusal_of_two_values
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import listed, quoted

_UNIT_COLUMN = r"(price )?(units?|currency|valuta|uom)"
_MORE_UNIT_COLUMNS = r"(.* )?(units?|currency|einheit|wahrung|unidad|moneda|unite|devise|enhet|eenheid|waluta)( .*)?"
_FEWEST_FOR_A_LENGTH = 6
"""Fewer values than this may all fall on full hours by chance."""
_FEWEST_IN_A_COPY = 8
"""A day with fewer different values, such as a plant's at full power, may come twice."""
_FROZEN_MINUTES = 20 * 60
"""In 39 European zones from 2022 to 2025, no price but zero stood still for more than 14 hours."""


def read_curves(timeline: Timeline, columns: dict[str, ValueColumn], context: Context) -> list[Curve]:
    table, issues = timeline.table, timeline.times.issued
    numbers = []
    for found in columns.values():
        place = partial(table.cell_place, found.column)
        numbers.append(parse_numbers(table.cells[:, found.column].tolist(), place, context, found.decimal))
    issued = None if issues is None else issue_times(table, issues, timeline.times, context)
    issue = np.zeros(len(table), dtype=np.int64) if issued is None else pd.factorize(issued, use_na_sentinel=False)[0]
    periods = periods_by_issue(timeline, issue, np.column_stack(numbers), context)
    curves = []
    for (series, found), cells in zip(columns.items(), numbers, strict=True):
        own = _with_own_lengths(periods, ~np.isnan(cells), issue, timeline)
        scale = found.scale if found.unit == context.market.spec(series).unit else None
        curve = make_curve(series, own, cells, found.label, table.place, context, issued, scale)
        curve = curve if issues is None else as_delivered(curve, table, found.column, table.header[issues], context)
        curves.append(curve.take(np.arange(len(curve.values))[: found.periods]))
    return curves


def guess_curves(
    timeline: Timeline, columns: dict[str, int], context: Context
) -> tuple[dict[str, ValueColumn], list[Curve]]:
    """How each column is to be read, and what that gives."""
    found, assumed = {}, {}
    for series, column in columns.items():
        unit = context.market.spec(series).unit
        label = _price_label(timeline, column) if unit.endswith("/MWh") else timeline.table.header[column]
        scale = scale_of(series, label, context)
        found[series] = ValueColumn(column, decimal_mark(timeline.table, column), label, unit, scale or Scale())
        stated = series in context.options.units or (Unit(label).names_energy if unit.endswith("/MWh") else scale)
        assumed[series] = not stated
    try:
        curves = read_curves(timeline, found, context)
    except TwoValuesError as error:
        raise refusal_of_two_values(timeline, error.rows, columns.values(), context) or error from None
    for n, (series, curve) in enumerate(zip(columns, curves, strict=True)):
        real = None if timeline.daily else _real_periods(curve, context)
        found[series] = replace(found[series], periods=real)
        curves[n] = replace(curve.take(np.arange(len(curve.values))[:real]), unit_assumed=assumed[series])
        if not len(curve.values) and any(len(other.values) for other in curves):
            context.notes.append(f"the column of '{series}' is empty.")
    return found, curves


def _price_label(timeline: Timeline, column: int) -> str:
    """A price's unit may be in the header, in a column of its own, among a row's words, or around the table."""
    table = timeline.table
    label = table.header[column]
    if Unit(label).is_price_unit:
        return label
    worded = word_columns(timeline)
    names_its_money = bool(Unit(label).money)

    def is_money(cell: object) -> bool:
        return (unit := Unit(str(cell))).is_price_unit or (unit.is_currency and not names_its_money)

    for n, name in enumerate(table.labels):
        named = re.fullmatch(_UNIT_COLUMN, name) or (n in worded and re.fullmatch(_MORE_UNIT_COLUMNS, name))
        if not (named or (n in worded and table.mostly(n, is_money))):
            continue
        cells = [text for text in table.distinct(n) if text]
        stated = sorted({text if re.fullmatch(_UNIT_COLUMN, name) else Unit(text).written for text in cells} - {""})
        if len(stated) > 1:
            mend = f"Keep one in a file, or choose one with {where_flag(table, n)}."
            raise InputError(f"its column {quoted(table.header[n])} mixes {listed(stated)}. {mend}")
        label += "".join(f" {unit}" for unit in stated)
    if Unit(label).is_price_unit:
        return label
    title = Unit(table.title)
    around = [title.written, *(unit.written for unit in map(Unit, (table.name, table.footer)) if unit.is_price_unit)]
    around += [] if names_its_money else [title.currency_word]
    return f"{label} {next(filter(None, around), '')}".strip()


def _with_own_lengths(periods: Periods, filled: Flags, issue: Integers, timeline: Timeline) -> Periods:
    """A series may be coarser than the table's rows, as half-hours in quarter-hour rows are. So may one issue."""
    rows = np.flatnonzero(filled & ~np.isnat(periods.starts))
    lengths = periods.minutes[rows]
    if not (lengths < 60).any():
        return periods
    at_end = timeline.times.at_end and timeline.numbers is None
    stamped = periods.starts[rows] + at_end * lengths * MINUTE
    wall = on_the_clock(stamped, timeline.market_timezone)
    past_the_hour = (wall - wall.astype("datetime64[h]")) // MINUTE
    days = (wall - at_end * SECOND).astype("datetime64[D]").astype(np.int64)
    # A day with few values follows the rest of its issue.
    for group in (issue[rows], pd.factorize(issue[rows] * 100_000 + days)[0]):
        steps = np.full(group.max() + 1, 60)
        np.gcd.at(steps, group, past_the_hour)
        enough = np.bincount(group)[group] >= _FEWEST_FOR_A_LENGTH
        lengths = np.where(enough, np.maximum(steps[group], lengths), lengths)
    starts, minutes = periods.starts.copy(), periods.minutes.copy()
    starts[rows], minutes[rows] = stamped - at_end * lengths * MINUTE, lengths
    return Periods(starts, minutes, periods.unordered_pairs)


def _real_periods(curve: Curve, context: Context) -> int | None:
    """A file that was cut short is often filled up, with its last value or its last day. None if it was not."""
    measured = curve.series in KNOWN_SERIES and KNOWN_SERIES[curve.series].unit.endswith(("/MWh", "MW"))
    if not measured or curve.issued is not None or not len(curve.values):
        return None
    values, days = curve.values, on_the_clock(curve.starts, context.market.timezone).astype("datetime64[D]")
    openings = np.flatnonzero(np.r_[True, days[1:] != days[:-1]])
    by_day = np.split(values, openings[1:])
    copies = [len(today) == len(before) and (today == before).all() for before, today in pairwise(by_day)]
    if sum(copies) == 1 and copies[-1] and len(set(by_day[-1])) >= _FEWEST_IN_A_COPY:
        # Two days do not show whether the series is one that repeats itself, as a tariff does.
        outcome = "It was left out; export it again" if len(copies) > 1 else "Export it again if it was not yet out"
        context.notes.append(f"'{curve.series}' of {days[-1]} repeats the day before, value by value. {outcome}.")
        return int(openings[-1]) if len(copies) > 1 else None
    run = np.cumsum(np.r_[0, np.diff(values) != 0])
    minutes, first = np.bincount(run, curve.minutes * (values != 0)), int(np.argmax(run == run[-1]))
    if run[-1] < _FEWEST_FOR_A_LENGTH or minutes[-1] < max(_FROZEN_MINUTES, 3 * minutes[:-1].max()):
        return None
    # A value that stands from midnight on was not carried over from a real one. Cleaning marks the negative ones.
    carried_over = first not in openings
    if values[-1] < 0 and not carried_over:
        return None
    context.notes.append(
        f"'{curve.series}' stays at {values[-1]:g} for its last {minutes[-1] / 60:g} hours, as if the file had "
        "been cut short and filled up. Those hours were left out; export them again."
    )
    return first + carried_over
