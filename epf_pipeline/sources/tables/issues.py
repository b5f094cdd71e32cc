"""Issue times: when each value of a forecast became available. Where they are in doubt, the later instant counts."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.numbers import is_empty
from epf_pipeline.sources.cells.periods import Periods, hours_in, in_utc, on_the_clock
from epf_pipeline.sources.cells.rows import parsed
from epf_pipeline.sources.cells.stamps import Stamps, parse_stamps, timezone_named_in
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import HOUR, NO_TIME, Context, Curve
from epf_pipeline.sources.layout import TimeColumns
from epf_pipeline.sources.tables.header import series_flag
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import argument, listed, quoted


def with_issue_times(timeline: Timeline, context: Context) -> Timeline:
    """A few issue dates may not show whether the day comes first. The delivery dates then settle it."""
    issued = timeline.times.issued
    if issued is None:
        return timeline
    try:
        stamps = _stamps(timeline.table, issued, "", context)[1]
    except InputError:
        stamps = _stamps(timeline.table, issued, timeline.times.order, context)[1]
    zones = _possible_zones(timeline, issued, context) if np.isnan(stamps.offsets).any() else []
    return timeline.but(issue_order=stamps.order, issue_timezones=tuple(zones))


def issue_times(table: Sheet, column: int, times: TimeColumns, context: Context) -> Times:
    """Each row's issue time in UTC; NaT where the cell is empty."""
    rows, stamps = _stamps(table, column, times.issue_order, context)
    for row in np.setdiff1d(np.arange(len(table)), rows)[:1]:
        context.notes.append(
            f"{table.place(row)} has no issue time. Such values are taken to be known as their series' lag says."
        )
    # Programs also write a date as its midnight, so a column of nothing but midnights holds dates.
    bare = (stamps.seconds == 0) & np.isnan(stamps.offsets)
    bare &= bare.all() or parsed(table.take(rows), column, lambda cell: not re.search(r"\d:\d\d", str(cell))) > 0
    if bare.any():
        context.notes.append(
            f"{quoted(table.header[column])} gives dates without a time of day, so each issue counts from the "
            "end of its day. Write the time, as in 2025-01-31T06:00Z, if it was known earlier."
        )
    wall, given, issued = stamps.wall + bare * 24 * HOUR, ~np.isnan(stamps.offsets), np.full(len(table), NO_TIME)
    issued[rows[given]] = stamps.instants[given]
    if not given.all():
        issued[rows[~given]] = np.max([_latest_instants(wall[~given], zone) for zone in times.issue_timezones], axis=0)
    return issued


def _stamps(table: Sheet, column: int, order: str, context: Context) -> tuple[Integers, Stamps]:
    """The rows that have an issue time, and those times."""
    rows = np.flatnonzero(parsed(table, column, lambda cell: not is_empty(cell)))
    cells, place = table.cells[rows, column].tolist(), partial(table.take(rows).cell_place, column)
    return rows, parse_stamps(cells, place, context, order=order)


def _possible_zones(timeline: Timeline, column: int, context: Context) -> list[str]:
    """The clocks on which issue times without an offset may be written."""
    header = timeline.table.header[column]
    if named := timezone_named_in(header):
        return [named]
    zones = [timeline.timezone, context.options.timezone or context.market.timezone]
    if not context.options.timezone and (timeline.stamps.offsets == 0).all():
        zones.append("UTC")
    zones = list(dict.fromkeys(zones))
    if len(zones) > 1:
        context.notes.append(
            f"{quoted(header)} may be in {listed(zones, 'or')}, and was read as whichever is later. "
            "Name its zone in its header, as in issued_utc."
        )
    return zones


def _latest_instants(wall: Times, timezone: str) -> Times:
    """The second pass of a repeated hour. A time in the skipped hour is from a clock that was not yet put forward."""
    latest = np.maximum(in_utc(wall, timezone), in_utc(wall, timezone, summer=False))
    skipped = np.isnat(latest)
    latest[skipped] = in_utc(wall[skipped] + HOUR, timezone)
    return np.asarray(latest)


def periods_by_issue(timeline: Timeline, issue: Integers, values: Floats, context: Context) -> Periods:
    """`issue` numbers each row's issue. A time that comes again in the next issue is no repeated hour."""
    if timeline.times.issued is None:
        return timeline.periods(values, context)
    labels = pd.Series(timeline.labels)
    changing = hours_in(timeline.stamps.days, timeline.timezone) != 24
    repeats = labels[labels.duplicated()]
    # A clock change repeats the labels of one hour a year, each once.
    overlapping = (~changing[repeats.index]).any() or repeats.duplicated().any() or len(repeats) > changing.sum() // 20
    if not overlapping:
        return timeline.periods(values, context)
    by_the_clock = changing & np.isnan(timeline.stamps.offsets)
    batch = np.where(np.isin(issue, issue[by_the_clock]), issue, -1)
    starts, minutes = np.full(len(issue), NO_TIME), np.full(len(issue), 60)
    unordered_pairs = []
    for rows in pd.Series(batch).groupby(batch).indices.values():
        found = timeline.take(rows).periods(values[rows], context)
        starts[rows], minutes[rows] = found.starts, found.minutes
        unordered_pairs += [(rows[first], rows[second]) for first, second in found.unordered_pairs]
        if timeline.numbers is None and not timeline.times.at_end and by_the_clock[rows].any():
            starts[rows] = _opening_in_the_second_pass(found.starts, timeline.timezone)
    return Periods(starts, minutes, unordered_pairs)


def _opening_in_the_second_pass(starts: Times, timezone: str) -> Times:
    """An issue that opens with the repeated hour, and has it only once, has its second pass."""
    wall = on_the_clock(starts, timezone)
    later = _latest_instants(wall, timezone)
    moved = later > starts
    known = starts[~np.isnat(starts)]
    opens_there = moved.any() and starts[moved].min() == known.min()
    return np.where(moved & ~np.isin(later, known), later, starts) if opens_there else starts


def as_delivered(curve: Curve, table: Sheet, column: int, issue_header: str, context: Context) -> Curve:
    """The target keeps no issue times: it is what forecasts are scored against, and is known as its lag says."""
    if curve.series != context.market.target:
        if curve.issued is not None and len(curve.values) and (curve.issued > curve.starts.max() + HOUR).all():
            context.notes.append(
                f"by {quoted(issue_header)}, all of '{curve.series}' was issued after its last hour, so no forecast "
                "for these days can read it. If that is only the time of an export, give --issued none."
            )
        return curve
    rows = pd.DataFrame({"start": curve.starts, "minutes": curve.minutes, "issued": curve.issued})
    rows = rows.assign(value=curve.values).sort_values(["start", "issued"], kind="stable", na_position="first")
    as_forecast = series_flag(table, f"{curve.series}_forecast", column)
    revised = rows.groupby(["start", "minutes"])["value"].nunique().max() > 1
    if revised and not context.options.issued:
        raise InputError(
            f"gives '{curve.series}' other values with each time in {quoted(issue_header)}. If they are forecasts, "
            f"give {as_forecast}. If they are corrections, give "
            f"--issued {argument(issue_header)} to keep the newest."
        )
    if context.options.issued:
        context.notes.append(
            f"'{curve.series}' is the target, which has no issue times: the newest value of each period was kept. "
            f"A forecast of it is read with {as_forecast}."
        )
    return replace(curve.take(rows.drop_duplicates(["start", "minutes"], keep="last").index.to_numpy()), issued=None)
