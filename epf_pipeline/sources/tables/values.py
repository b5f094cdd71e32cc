"""Reads the chosen columns as curves: their numbers, their unit, and the length of their periods."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Integers
from epf_pipeline.errors import InputError
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.cells.curves import TwoValuesError, make_curve
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.periods import Periods, on_the_clock
from epf_pipeline.sources.cells.units import (
    currency_word_in,
    is_currency,
    money_in,
    names_energy,
    names_price_unit,
    price_unit_in,
)
from epf_pipeline.sources.interface import MINUTE, SECOND, Context, Curve
from epf_pipeline.sources.tables.issues import as_delivered, issue_times, periods_by_issue
from epf_pipeline.sources.tables.selection import where_flag, word_columns
from epf_pipeline.sources.tables.strays import refusal_of_two_values
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import listed, quoted

_UNIT_COLUMN = r"(price )?(units?|currency|valuta|uom)"
_MORE_UNIT_COLUMNS = r"(.* )?(units?|currency|einheit|wahrung|unidad|moneda|unite|devise|enhet|eenheid|waluta)( .*)?"
_FEWEST_FOR_A_LENGTH = 6
"""Fewer values than this may all fall on full hours by chance."""
_FROZEN_MINUTES = 20 * 60
"""In 39 European zones from 2022 to 2025, no price but zero stood still for more than 14 hours."""


def read_curves(timeline: Timeline, columns: dict[str, int], context: Context) -> list[Curve]:
    table, header = timeline.table, timeline.issue_header
    values = np.column_stack([column_numbers(table, column, context) for column in columns.values()])
    issued = None if header is None else issue_times(timeline, table.header.index(header), context)
    periods = (
        timeline.periods(values, context) if issued is None else periods_by_issue(timeline, issued, values, context)
    )
    issue = np.zeros(len(table), dtype=np.int64) if issued is None else pd.factorize(issued, use_na_sentinel=False)[0]
    curves = []
    for n, (series, column) in enumerate(columns.items()):
        own = _with_own_lengths(periods, ~np.isnan(values[:, n]), issue, timeline, context)
        label = _unit_label(timeline, series, column, context)
        try:
            curve = make_curve(series, own, values[:, n], label, table.place, context, issued)
        except TwoValuesError as error:
            raise refusal_of_two_values(timeline, error.rows, columns.values(), context) or error from None
        curve = as_delivered(curve, table, column, header or "", context)
        assumed = _is_price(series, context) and series not in context.options.units and not names_energy(label)
        curves.append(replace(curve if timeline.daily else _without_frozen_end(curve, context), unit_assumed=assumed))
    for curve in curves if any(len(curve.values) for curve in curves) else ():
        if not len(curve.values):
            context.notes.append(f"the column of '{curve.series}' is empty.")
    return curves


def _is_price(series: str, context: Context) -> bool:
    return context.market.spec(series).unit.endswith("/MWh")


def _unit_label(timeline: Timeline, series: str, column: int, context: Context) -> str:
    """A price's unit may be in the header, in a column of its own, among a row's words, or around the table."""
    table = timeline.table
    label = table.header[column]
    if names_price_unit(label) or not (series == "price" if context.lenient else _is_price(series, context)):
        return label
    worded = [] if context.lenient else word_columns(timeline)
    names_its_money = bool(money_in(label))

    def is_money(cell: object) -> bool:
        return names_price_unit(str(cell)) or (is_currency(str(cell)) and not names_its_money)

    for n, name in enumerate(table.labels):
        named = re.fullmatch(_UNIT_COLUMN, name) or (n in worded and re.fullmatch(_MORE_UNIT_COLUMNS, name))
        if not (named or (n in worded and table.mostly(n, is_money))):
            continue
        cells = [text for text in table.distinct(n) if text]
        stated = sorted({text if re.fullmatch(_UNIT_COLUMN, name) else price_unit_in(text) for text in cells} - {""})
        if len(stated) > 1:
            mend = f"Keep one in a file, or choose one with {where_flag(table, n)}."
            raise InputError(f"its column {quoted(table.header[n])} mixes {listed(stated)}. {mend}")
        label += "".join(f" {unit}" for unit in stated)
    if names_price_unit(label):
        return label
    around = [price_unit_in(table.title)]
    if not context.lenient:
        around += filter(names_price_unit, map(price_unit_in, (table.name, table.footer)))
        around += [] if names_its_money else [currency_word_in(table.title)]
    return f"{label} {next(filter(None, around), '')}".strip()


def _with_own_lengths(
    periods: Periods, filled: Flags, issue: Integers, timeline: Timeline, context: Context
) -> Periods:
    """A series may be coarser than the table's rows, as half-hours in quarter-hour rows are. So may one issue."""
    rows = np.flatnonzero(filled & ~np.isnat(periods.starts))
    lengths = periods.minutes[rows]
    if not (lengths < 60).any():
        return periods
    at_end = timeline.at_end and timeline.numbers is None
    stamped = periods.starts[rows] + at_end * lengths * MINUTE
    wall = on_the_clock(stamped, context.market.timezone)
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


def _without_frozen_end(curve: Curve, context: Context) -> Curve:
    """A reply that was cut short is often filled up with its last value."""
    measured = curve.series in KNOWN_SERIES and KNOWN_SERIES[curve.series].unit.endswith(("/MWh", "MW"))
    if not measured or curve.issued is not None or not len(curve.values) or curve.values[-1] == 0:
        return curve
    run = np.cumsum(np.r_[0, np.diff(curve.values) != 0])
    minutes = np.bincount(run, curve.minutes * (curve.values != 0))
    if run[-1] < _FEWEST_FOR_A_LENGTH or minutes[-1] < max(_FROZEN_MINUTES, 3 * minutes[:-1].max()):
        return curve
    first = int(np.argmax(run == run[-1]))
    start = on_the_clock(curve.starts[first : first + 1], context.market.timezone)[0]
    # A value that stands from midnight on was not carried over from a real one. Cleaning marks the negative ones.
    carried_over = start != start.astype("datetime64[D]")
    if curve.values[-1] < 0 and not carried_over:
        return curve
    context.notes.append(
        f"'{curve.series}' stays at {curve.values[-1]:g} for its last {minutes[-1] / 60:g} hours, as if the file had "
        "been cut short and filled up. Those hours were left out; export them again."
    )
    return curve.take(np.arange(first + int(carried_over)))
