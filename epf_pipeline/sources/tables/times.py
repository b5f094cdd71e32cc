"""Finds the time of each row of a user's table: a timestamp, a date and an hour, or a column for each hour."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epf_pipeline.arrays import Flags, Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.numbers import is_number
from epf_pipeline.sources.cells.periods import WHOLE_DAY, Periods, day_starts, in_utc, numbered_periods, stamped_periods
from epf_pipeline.sources.cells.rows import (
    dated_rows,
    is_summary,
    period_numbers,
    stamps_from_parts,
    with_clock_times,
    without_footer,
)
from epf_pipeline.sources.cells.stamps import Stamps, looks_like_date, parse_clock, timezone_named_in
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import MINUTE, SECOND, Context
from epf_pipeline.sources.tables.header import DAY, MONTH, TIME_LABEL, YEAR, column_names, named_column
from epf_pipeline.wording import plain, quoted

_HOUR = r"(.* )?(hours?|hr|he|h|ora|ore|hora|stunde|heure|uur|time|timme|godzina|hodina|uhrzeit|zeit|klo?|hh)( .*)?"
_PERIOD = r"(.* )?(period[oe]?|settlementperiod|interval|quarter|qh|slot|mtu|isp|block)( .*)?"
_END = re.compile(r"\b(end(ing)?|he|to|until|bis|fine?|hasta)\b|(?<=[a-z]{4})end(ing)?\b|\bend(?=time|date)")
_NOT_DELIVERY = re.compile(r"publi|creat|updat|issue|modif|trad(e|ing)|auction|download|export|retriev")
# A model run's own time, such as `init_time`, is not among these: its results come hours later.
_ISSUED = re.compile(
    r"((forecast|date|time|datetime) (of )?)?(issued?|issuance|publish(ed)?|publication|as ?of"
    r"|(available|known)(?= ?(at|from)))"
    r"( ?(at|on|from|date|time|stamp|ts|dt|utc|gmt|local|[cew]es?t|z|\d+))*"
)
ISSUED_BY = "issue times from"
"""How a delivery's layout says that it was read with issue times."""
_DATE_OR_SERIAL = re.compile(r"\d{5}|.*\d\D+\d+\D+\d|.*\d.*\d{4}")
_HOUR_HEADER = re.compile(r"(?:[^\W\d]{1,7}[ _]?)?(\d{1,3})[abxh]?(?: ([\[(].*|\S*[kmg]wh?|[€$£]))?", re.I)
_CLOCK_TEXT = re.compile(r"\d\d?(:\d\d(?!.*\d{4}\W).*|(\.\d\d)?\W?[-\u2013]\W?\d\d?(\.\d\d)?h?|\s*[ap]m|h\d\d)", re.I)


@dataclass(frozen=True)
class Timeline:
    """The data rows of a table and what they say about their time. `numbers` count periods from 1."""

    table: Sheet
    stamps: Stamps
    columns: list[int]
    """The columns that hold the time."""
    timezone: str
    known_clock: bool
    numbers: Integers | None = None
    at_end: bool = False
    issue_header: str | None = None
    """The header of the column of issue times."""

    @property
    def daily(self) -> bool:
        return self.numbers is None and not self.stamps.seconds.any()

    def take(self, rows: Flags | Integers) -> Self:
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self, table=self.table.take(rows), stamps=self.stamps.take(rows), numbers=numbers)

    def periods(self, values: Floats, context: Context) -> Periods:
        days, place = self.stamps.days, self.table.place
        if self.daily:
            return Periods(day_starts(days, context.market.timezone), np.full(len(days), WHOLE_DAY))
        if self.numbers is not None:
            minutes = _minutes(days, self.numbers)
            return numbered_periods(
                days, self.numbers, minutes, self.timezone, values, place, context, self.known_clock
            )
        if self.at_end:
            return self._ending_periods(values, context)
        return stamped_periods(self.stamps, self.timezone, values, place, context, self.known_clock)

    def _ending_periods(self, values: Floats, context: Context) -> Periods:
        """An end is written as what the clock shows then, or as the start plus the period's length."""
        place = self.table.place
        before = self.stamps.wall - SECOND
        days = before.astype("datetime64[D]")
        seconds = (before - days) // SECOND + 1
        _, day = np.unique(days, return_inverse=True)
        steps = np.full(day.max() + 1, 3600)
        np.gcd.at(steps, day, seconds)
        ends, counts = np.unique(self.stamps.wall, return_counts=True)
        twice = ends[counts > 1]
        by_the_clock = twice.size and (in_utc(twice, self.timezone) != in_utc(twice, self.timezone, summer=False)).all()
        if np.isnan(self.stamps.offsets).all() and not by_the_clock:
            numbers, minutes = seconds // steps[day], np.maximum(steps[day] // 60, 1)
            return numbered_periods(days, numbers, minutes, self.timezone, values, place, context, self.known_clock)
        found = stamped_periods(self.stamps, self.timezone, values, place, context, self.known_clock)
        return Periods(found.starts - steps[day] // 60 * MINUTE, steps[day] // 60, found.unordered_pairs)


def find_timeline(table: Sheet, context: Context) -> Timeline:
    """A table with a column for each hour comes back with a row for each hour, and one column `value`."""
    options = context.options
    if options.time and not options.hour and _holds_clock_times(table, named_column(table, options.time, "--time")):
        options = options.model_copy(update={"time": None, "hour": options.time})
        context = replace(context, options=options)
    hour_columns = [] if options.hour else _hour_columns(table)
    parts = [table.find(label) for label in (YEAR, MONTH, DAY)]
    columns = [n for n in parts if n is not None]
    issued = _issue_column(table, context)
    issue_header = None if issued is None else table.header[issued]
    time = _time_column(table, context, issued, optional=len(columns) == 3)
    if time is None:
        table = without_footer(table, columns[0], context)
        stamps = stamps_from_parts(table, columns, context)
    else:
        columns = [time]
        sparse = bool(options.hour) or table.find(f"{_HOUR}|{_PERIOD}") not in (None, time)
        table, stamps = dated_rows(table, time, context, fill_down=sparse)
    hour = None
    if hour_columns and not stamps.seconds.any():
        table, stamps = _unfolded(table, stamps, hour_columns)
        columns, hour = [0, 1], 1
    elif options.hour or not stamps.seconds.any():
        hour = _hour_column(table, stamps, columns if issued is None else [*columns, issued], context)
        columns += [] if hour is None else [hour]
    labels = " ".join(table.header[n] for n in columns)
    timezone, known = _clock(labels, table.title, stamps, context)
    at_end = options.period_end or bool(_END.search(plain(table.header[columns[-1]])))
    timeline = Timeline(table, stamps, columns, timezone, known, at_end=at_end, issue_header=issue_header)
    timeline = timeline if hour is None else _with_hours(timeline, hour)
    if timeline.numbers is None and not timeline.daily:
        timeline = _with_ends_found(timeline, context)
    return _with_zone_column(timeline)


def _with_ends_found(timeline: Timeline, context: Context) -> Timeline:
    """Times are the ends of their periods if days close with 24:00, or with a 00:00 that keeps the day's date."""
    days, seconds = timeline.stamps.days, timeline.stamps.seconds
    zeros = np.flatnonzero(seconds == 0)
    closing = zeros.size and zeros[0] > 1 and ((days[zeros] == days[zeros - 1]) & (seconds[zeros - 1] >= 82_800)).all()
    if closing:
        seconds = np.where(seconds == 0, 86_400, seconds)
    if (seconds == 86_400).any() and seconds.all():
        return replace(timeline, stamps=replace(timeline.stamps, seconds=seconds), at_end=True)
    wall = timeline.stamps.wall
    suspect = not seconds[wall.argmax()] and 0 < seconds[wall.argmin()] <= 3600
    if suspect and not timeline.at_end and np.isnan(timeline.stamps.offsets).all():
        context.notes.append(
            "it runs from just after one midnight up to another. "
            "If its times are the ends of periods, import it again with --period-end."
        )
    return timeline


def _with_zone_column(timeline: Timeline) -> Timeline:
    """A column may give the zone of the whole table, or each row's offset from UTC."""
    table, column = timeline.table, timeline.table.find(r"time ?zone|tz|(utc |date |tz )?offset")
    if column is None:
        return timeline
    texts = table.texts(column)
    timeline = replace(timeline, columns=[*timeline.columns, column])
    if len(set(texts)) == 1 and (zone := timezone_named_in(texts[0])):
        return replace(timeline, timezone=zone, known_clock=True)
    if timeline.numbers is not None or timeline.daily or not np.isnan(timeline.stamps.offsets).all():
        return timeline
    clocks = {text: parse_clock(f"00:00:00{'+' * text[:1].isdigit()}{text}") for text in set(texts)}
    for row in [row for row, text in enumerate(texts) if clocks[text] is None][:1]:
        raise InputError(
            f"{table.place(row)}: {quoted(texts[row])} is no time zone or offset from UTC that is known. "
            "Delete that column and give --timezone."
        )
    offsets = np.array([clock[1] for text in texts if (clock := clocks[text])])
    return replace(timeline, stamps=replace(timeline.stamps, offsets=offsets))


def _sample(table: Sheet, column: int) -> list[object]:
    return [cell for cell in table.cells[:200, column] if cell not in ("", None)][:30]


def _mostly(found: list[bool]) -> bool:
    return 2 * sum(found) > len(found)


def _holds_clock_times(table: Sheet, column: int) -> bool:
    sample = _sample(table, column)
    return _mostly([bool(_CLOCK_TEXT.fullmatch(text_of(cell))) for cell in sample])


def _issue_column(table: Sheet, context: Context) -> int | None:
    """A delivery that was accepted without issue times is read again without them."""
    options = context.options
    time = None if options.time is None else named_column(table, options.time, "--time")
    if options.issued is not None and options.issued.lower() != "none":
        column = named_column(table, options.issued, "--issued")
        if column == time:
            raise InputError(f"{quoted(table.header[column])} is given to both --time and --issued. Change one.")
        return column
    if options.issued is not None or ISSUED_BY not in (context.accepted_as or ISSUED_BY):
        return None
    named = [n for n, label in enumerate(table.labels) if _ISSUED.fullmatch(label) and n != time]
    found = [n for n in named if _mostly([bool(_DATE_OR_SERIAL.match(text_of(cell))) for cell in _sample(table, n)])]
    found = [n for n in found if timezone_named_in(table.header[n]) == "UTC"] or found
    if len(found) > 1:
        raise InputError(f"several columns hold issue times. Name one with --issued: {column_names(table, found)}.")
    return found[0] if found else None


def _time_column(table: Sheet, context: Context, issued: int | None, optional: bool) -> int | None:
    if context.options.time is not None:
        return named_column(table, context.options.time, "--time")
    every = [n for n in range(len(table.header)) if n != issued]
    if issued is not None:
        every = [n for n in every if not _ISSUED.fullmatch(table.labels[n])]
    found = [n for n in every if _mostly([looks_like_date(c, context.options.date_format) for c in _sample(table, n)])]
    if not found and optional:
        return None
    found = found or [
        n
        for n in every
        if TIME_LABEL.fullmatch(table.labels[n])
        and _mostly([bool(_DATE_OR_SERIAL.match(text_of(cell))) for cell in _sample(table, n)])
    ]
    preferences = (
        lambda n: not _NOT_DELIVERY.search(table.labels[n]),
        lambda n: len(set(map(text_of, _sample(table, n)))) > 1 and re.search(r"\d:\d", text_of(_sample(table, n)[1])),
        lambda n: not _END.search(table.labels[n]),
        lambda n: timezone_named_in(table.header[n]) == "UTC",
        lambda n: re.search(r":\d\d(Z|[+-]\d\d:?\d\d)$", text_of(_sample(table, n)[0])),
    )
    for prefers in preferences:
        found = [n for n in found if prefers(n)] or found
    if len(found) > 1 and all(_sample(table, n) == _sample(table, found[0]) for n in found):
        return found[0]
    if len(found) != 1:
        fault = "several columns hold dates" if found else "no column holds dates that can be read"
        layout = "" if found else ", and their layout with --date-format"
        raise InputError(f"{fault}. Name the one to use with --time ({column_names(table, found or None)}){layout}.")
    return found[0]


def _hour_columns(table: Sheet) -> list[int]:
    """The columns of a table with a row a day, if it is one."""
    found = [n for n, name in enumerate(table.header) if _HOUR_HEADER.fullmatch(name) or _CLOCK_TEXT.fullmatch(name)]
    if table.header[0] == "column 1":
        return found[1:] if len(found) - 1 in (24, 25, 48, 50, 96, 100) else []
    return found if len(found) >= 23 else []


def _unfolded(table: Sheet, stamps: Stamps, columns: list[int]) -> tuple[Sheet, Stamps]:
    names = [table.header[n] for n in columns]
    labels = [match[1] if (match := _HOUR_HEADER.fullmatch(name)) else name for name in names]
    if table.header[0] == "column 1":
        labels = [str(n + 1) for n in range(len(columns))]
    rest = [n for n in range(1, len(table.header)) if n not in columns and not any(map(is_number, _sample(table, n)))]
    rows = np.repeat(np.arange(len(table)), len(columns))
    hours = np.tile(np.array(labels, dtype=object), len(table))
    cells = np.column_stack([table.cells[rows, 0], hours, table.cells[:, columns].ravel(), table.cells[:, rest][rows]])
    header = (table.header[0], "hour", "value", *(table.header[n] for n in rest))
    unit = (match := _HOUR_HEADER.fullmatch(names[0])) and match[2]
    title = f"{unit or ''} {table.title} {table.header[0]}"
    return replace(
        table, cells=cells, lines=table.lines[rows], header=header, title=title, unfolded_from=1
    ), stamps.take(rows)


def _hour_column(table: Sheet, stamps: Stamps, taken: list[int], context: Context) -> int | None:
    if context.options.hour is not None:
        return named_column(table, context.options.hour, "--hour")
    if len(np.unique(stamps.days)) == len(table):
        return None
    others = [n for n in range(len(table.header)) if n not in taken]
    samples = {n: [text_of(cell) for cell in _sample(table, n)] for n in others}
    clocks = [n for n in others if _holds_clock_times(table, n)]
    counts = [
        n for n in others if _mostly([bool(re.fullmatch(r"\D{0,7}\d{1,4}([.,]\d+)?[A-Z]?", t)) for t in samples[n]])
    ]
    whole = [n for n in counts if not any(re.search(r"[.,]\d*[1-9]", text) for text in samples[n])]
    for found in (
        [n for n in clocks if not _END.search(table.labels[n])][:1] or clocks,
        [n for n in whole if re.fullmatch(_PERIOD, table.labels[n]) and len(set(samples[n])) > 4],
        [n for n in counts if re.fullmatch(_HOUR, table.labels[n]) and "mw" not in table.labels[n]],
        [n for n in whole if sorted(samples[n][:23]) in (sorted(map(str, range(s, s + 23))) for s in (0, 1))],
    ):
        if len(found) == 1:
            return found[0]
    if 2 * len(np.unique(stamps.days)) > len(table):
        return None
    raise InputError(
        f"a date has several rows, and no column tells their hour. Name it with --hour: {column_names(table, others)}."
    )


def _with_hours(timeline: Timeline, column: int) -> Timeline:
    labels = timeline.table.texts(column)
    summaries = {label for label in set(labels) if is_summary(label)}
    timeline = timeline.take(np.array([label not in summaries for label in labels]))
    table, no_offsets = timeline.table, np.full(len(timeline.table), np.nan)
    stamps = Stamps(timeline.stamps.days, np.zeros(len(table), dtype=np.int64), no_offsets)
    texts = [text_of(cell) for cell in _sample(table, column)]
    if any(
        _CLOCK_TEXT.fullmatch(text)
        or re.fullmatch(r"0[.,]\d*[1-9]\d*|\d\d\.(15|30|45)|\d?\d[03]0(?<!^100)|0\d00", text)
        for text in texts
    ):
        ranges = any(re.search(r"\d\s*[-\u2013]\s*\d", text) for text in texts)
        return replace(timeline, stamps=with_clock_times(stamps, table, column), at_end=timeline.at_end and not ranges)
    numbers = period_numbers(table, column)
    numbers = numbers + (numbers.min() == 0)
    part = table.find(r"min(ute|uto)?s?|quarter( hour)?|qh?|quarto|interval|period[oe]?")
    if part is not None and part != column:
        within = period_numbers(table, part)
        by_minute = bool(np.isin(within, (0, 15, 30, 45)).all() and within.any())
        if by_minute or (within.max() <= 4 and within.max() - within.min() == 3):
            quarter = within // 15 if by_minute else within - within.min()
            halves = by_minute and not (quarter % 2).any()
            numbers = (numbers - 1) * 2 + quarter // 2 + 1 if halves else (numbers - 1) * 4 + quarter + 1
            return replace(timeline, stamps=stamps, numbers=numbers, columns=[*timeline.columns, part])
    return replace(timeline, stamps=stamps, numbers=numbers)


def _minutes(days: Times, numbers: Integers) -> Integers:
    """From how many periods a day has. A short day, such as an unfinished last one, follows the day before."""
    _, day, rows = np.unique(days, return_inverse=True, return_counts=True)
    highest = np.zeros(len(rows), dtype=np.int64)
    np.maximum.at(highest, day, numbers)
    # One mistyped number must not change the resolution of its day.
    size = np.maximum.accumulate(np.where(rows > 25, highest, np.minimum(highest, 25)))
    if rows[0] < 23 and len(rows) > 1 and highest[0] > 25:
        size[0] = size[1]
    return np.select([size <= 25, size <= 50, size <= 100], [60, 30, 15], 5)[day]


def _clock(labels: str, title: str, stamps: Stamps, context: Context) -> tuple[str, bool]:
    """The zone of the times without an offset, and whether anyone said so."""
    stated = context.options.timezone
    named = timezone_named_in(labels) or (None if stated else timezone_named_in(title))
    if named and stated and named != stated and np.isnan(stamps.offsets).any():
        if named != "UTC":
            return stated, True
        context.notes.append(f"its header {quoted(labels)} says UTC, so the times were read as UTC.")
    return named or stated or context.market.timezone, bool(named or stated)
