"""Finds each row's period within its day, where the date alone does not tell it."""

import re

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.hour_labels import Label, is_summary, label_of
from epf_pipeline.sources.cells.rows import period_numbers
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import Context, OtherTableError
from epf_pipeline.sources.tables.ends import names_end
from epf_pipeline.sources.tables.header import column_names, named_column
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.sources.tables.wide import hour_columns, unfolded
from epf_pipeline.wording import listed, plain, quoted, words

_HOUR = r"(.* )?(hours?|hr|he|h|ora|ore|hora|stunde|heure|uur|time|timme|godzina|hodina|uhrzeit|zeit|klo?|hh)( .*)?"
_MORE_HOURS = r"(.* )?(saat|tunti|ura|sat|valanda|stunda|godz|час|ωρα)( .*)?"
_PERIOD = r"(.* )?(period[oe]?|settlementperiod|interval|quarter|qh|slot|mtu|isp|block)( .*)?"
HOUR_OR_PERIOD = f"{_HOUR}|{_PERIOD}"
_PART_OF_HOUR = re.compile(r"\b(min|int|qh?|qtr)\b|minut|quart|interval|period|viertel|cuarto|kwa[rd]|kvart|ctvrt|slot")
_REPEAT_FLAG = re.compile(r"\b(dst|repeat(ed)?|duplicated?|extra) ?(hour|flag)|^(is )?repeated$")
_COUNT = re.compile(r"\D{0,20}\d{1,4}([.,]\d+)?\D{0,10}|H\d\d?Q\d")
# A spreadsheet's fraction of a day, `13.15`, and `1330`
_CLOCK_AS_NUMBER = re.compile(r"0[.,]\d*[1-9]\d*|\d\d\.(15|30|45)|\d?\d[03]0(?<!^[123]00)(?<!^[12]30)|0\d00")
_MOST_PARTS_OF_AN_HOUR = 12


def holds_clock_times(table: Sheet, column: int) -> bool:
    return table.mostly(column, lambda cell: label_of(text_of(cell)).is_clock_time)


def with_hours(timeline: Timeline, context: Context) -> Timeline:
    """Unchanged for a table of timestamps, and for one with a single value a day."""
    asked = context.options.hour
    if timeline.stamps.seconds.any() and not asked:
        return _with_repeat_flags(timeline)
    part = None
    if asked:
        hour, part = _named_hour_columns(timeline.table, asked)
    elif groups := hour_columns(timeline.table.header):
        timeline, hour = unfolded(timeline, groups), len(timeline.columns)
    elif (found := _hour_column(timeline)) is not None:
        hour = found
    else:
        return timeline
    timeline = _without_summaries(timeline, hour, context)
    return _with_repeat_flags(_with_parts(_with_labels(timeline, hour), part))


def _named_hour_columns(table: Sheet, asked: str) -> tuple[int, int | None]:
    """`--hour HOUR,INTERVAL` names the column of the hour and that of its parts."""
    hour, comma, part = asked.partition(",")
    if not comma or plain(asked) in table.labels:
        return named_column(table, asked, "--hour"), None
    return named_column(table, hour, "--hour"), named_column(table, part, "--hour")


def _hour_column(timeline: Timeline) -> int | None:
    table, others = timeline.table, timeline.other_columns
    days = pd.DataFrame({"day": timeline.stamps.days})
    if timeline.times.issued is not None:
        days["issue"] = table.texts(timeline.times.issued)
    single = len(days.drop_duplicates())
    if single == len(table):
        return None
    if clocks := [n for n in others if holds_clock_times(table, n)]:
        return next((n for n in clocks if not names_end(table.header[n])), clocks[0])
    counts = [n for n in others if table.mostly(n, lambda cell: _COUNT.fullmatch(text_of(cell)))]
    whole = [n for n in counts if not any(re.search(r"[.,]\d*[1-9]", text_of(cell)) for cell in table.sample(n))]
    numbers = {n: {label_of(text).number for text in table.distinct(n)} - {None} for n in whole}
    periods = [n for n in whole if _is_named(table, n, _PERIOD)]
    hours = [n for n in counts if "mw" not in table.labels[n]]
    for found in (
        [n for n in periods if len(numbers[n]) > _MOST_PARTS_OF_AN_HOUR + 1],
        [n for n in hours if re.fullmatch(_HOUR, table.labels[n])],
        [n for n in hours if _is_named(table, n, f"{_HOUR}|{_MORE_HOURS}") and len(numbers.get(n, ())) > 1],
        [n for n in periods if len(numbers[n]) > 4],
        [n for n in whole if _counts_through_a_day(timeline, n, numbers[n])],
    ):
        if len(found) == 1:
            return found[0]
    if 2 * single > len(table):
        return None
    raise OtherTableError(
        f"a date has several rows, and no column tells their hour. Name it with --hour: {column_names(table, others)}. "
        "If the rows are of different series, choose one with --where COLUMN=VALUE."
    )


def _is_named(table: Sheet, column: int, pattern: str) -> bool:
    return any(re.fullmatch(pattern, name) for name in (table.labels[column], words(table.header[column])))


def _counts_through_a_day(timeline: Timeline, column: int, numbers: set[int | None]) -> bool:
    """Runs from 0 or 1 within the fullest day, and in the whole table to no more than a day has periods."""
    days, rows = np.unique(timeline.stamps.days, return_counts=True)
    fullest = timeline.table.take(timeline.stamps.days == days[rows.argmax()])
    within = {label_of(text).number for text in fullest.distinct(column)}
    return len(numbers) <= 300 and any(within >= set(range(first, first + 23)) for first in (0, 1))


def _without_summaries(timeline: Timeline, column: int, context: Context) -> Timeline:
    """Drops rows that have a date, but a word or a block of hours in the place of an hour."""
    table = timeline.table
    texts = table.texts(column)
    labels = {text: label_of(text) for text in set(texts)}
    summaries = {text for text, label in labels.items() if label.is_summary}
    if sum(bool(re.search(r"\d", text)) for text in set(labels) - summaries) < len(summaries):
        summaries = {text for text in summaries if is_summary(text)}  # all of its periods are blocks
    dropped = np.array([text in summaries for text in texts])
    unreadable = {text for text, label in labels.items() if label.number is None and label.clock is None} - summaries
    rows = [row for row, text in enumerate(texts) if text in unreadable]
    for row in rows:
        dropped[row] = any(isinstance(cell, str) and label_of(cell).is_summary for cell in table.cells[row])
    # A word that is not known here is a summary too if it comes back, or closes the table.
    counts = pd.Series([texts[row] for row in rows if not dropped[row]], dtype=object).value_counts()
    days = len(np.unique(timeline.stamps.days))
    unknown = [text for text, count in counts.items() if re.fullmatch(r"\D{3,}", text) and count == days]
    if unknown:
        context.notes.append(f"rows with {listed(map(quoted, unknown))} in the place of an hour were left out.")
        dropped |= np.isin(np.array(texts, dtype=object), unknown)
    if dropped.all():
        raise OtherTableError(
            f"has only summaries in its column {quoted(table.header[column])}. Export it by the hour."
        )
    return timeline.take(~dropped)


def _with_labels(timeline: Timeline, column: int) -> Timeline:
    labels = [label_of(text) for text in timeline.table.distinct(column)]
    if _are_clock_times(labels):
        timeline = timeline.but(hour=column, hours_are_times=True)
        ranges = any(re.search(r"\d\s*[-\u2013]\s*\d", label.text) for label in labels)
        return timeline.but(ranges=not timeline.has_offsets and ranges)
    numbers, days = period_numbers(timeline.table, column), timeline.dates.days
    zeros = np.flatnonzero(numbers == 0)
    # Where each day's hours run 1 to 23 and then 0, the 0 is its 24th.
    closing = bool(zeros.size and zeros[0] and ((numbers[zeros - 1] == 23) & (days[zeros - 1] == days[zeros])).all())
    return timeline.but(hour=column, first_hour=int(closing or not zeros.size), closes_with_zero=closing, ranges=False)


def _are_clock_times(labels: list[Label]) -> bool:
    """`100` and `130` are times where the labels jump, and periods of five minutes where they are counted."""
    numbers = {label.number for label in labels}
    jumps = any(number in numbers and number - 1 not in numbers for number in (130, 200, 230, 300))
    return jumps or any(label.is_clock_time or _CLOCK_AS_NUMBER.fullmatch(label.text) for label in labels[:30])


def _with_parts(timeline: Timeline, asked: int | None) -> Timeline:
    """A third column may count the parts of each hour, or give their minute. Only its name tells it from an id."""
    table, seconds, first = timeline.table, timeline.stamps.seconds, timeline.times.first_hour
    first = int(seconds.all() and not timeline.times.ranges) if first is None else first
    by_hour = timeline.but(first_hour=first)
    named = [n for n in timeline.other_columns if _PART_OF_HOUR.search(words(table.header[n]))]
    for column in named if asked is None else [asked]:
        if (seconds % 3600).any() or by_hour.numbers is None or by_hour.numbers.max() > 25:
            break
        found = {label_of(text).number for text in table.distinct(column)}
        values = sorted(number for number in found if number is not None)
        if len(values) < 2 or 2 * len(values) < len(found):
            continue
        step = int(np.gcd.reduce(values))
        if step in (5, 10, 15, 30) and values[-1] <= 60 and (values[0] or values[-1] < 60):
            return by_hour.but(part=column, parts=60 // step, first_part=int(values[-1] == 60), part_step=step)
        if len(values) in (2, 4, 6, 12) and values[0] <= 1 and values[-1] - values[0] + 1 == len(values):
            return by_hour.but(part=column, parts=len(values), first_part=values[0])
    if asked is not None:
        raise InputError(f"{quoted(table.header[asked])} does not count the parts of an hour. Leave it out of --hour.")
    return timeline


def _with_repeat_flags(timeline: Timeline) -> Timeline:
    """A column such as `DSTFlag` may say which rows are the second pass of the repeated hour."""
    for column in timeline.other_columns:
        if _REPEAT_FLAG.search(words(timeline.table.header[column])) and not timeline.marks.any():
            flagged, labels = timeline.but(repeat_flag=column).marks > 0, timeline.labels
            # Elsewhere such a flag is up all summer.
            if flagged.any() and np.isin(labels[flagged], labels[~flagged]).all():
                return timeline.but(repeat_flag=column)
    return timeline
