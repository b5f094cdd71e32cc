"""Finds each row's period within its day, where the date alone does not tell it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.hour_labels import Label, label_of
from epf_pipeline.sources.cells.rows import is_summary
from epf_pipeline.sources.cells.stamps import Stamps, parse_clock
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
        timeline, hour = unfolded(timeline, groups), 1
    elif (found := _hour_column(timeline)) is not None:
        hour = found
    else:
        return timeline
    timeline = _without_summaries(replace(timeline, columns=[*timeline.columns, hour]), hour, context)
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
    if timeline.issue_header is not None:
        days["issue"] = table.texts(table.header.index(timeline.issue_header))
    single = len(days.drop_duplicates())
    if single == len(table):
        return None
    clocks = [n for n in others if holds_clock_times(table, n)]
    if clocks:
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
    table = timeline.table
    label_at, texts = pd.factorize(np.array(table.texts(column), dtype=object))
    labels = [label_of(text) for text in texts]
    marks = np.array([label.mark for label in labels])[label_at]
    timeline = replace(timeline, marks=marks if marks.any() else None)
    if _are_clock_times(labels):
        cells = table.cells[np.unique(label_at, return_index=True)[1], column]
        clocks = [
            (None if label.mark else parse_clock(cell)) or label.clock
            for cell, label in zip(cells, labels, strict=True)
        ]
        for n in [n for n, clock in enumerate(clocks) if clock is None][:1]:
            place = table.place(int(np.argmax(label_at == n)))
            raise InputError(f"{place}: {quoted(texts[n])} is not a time of day. Correct the row.")
        seconds, offsets = np.array(clocks, dtype=float)[label_at].T
        ranges = any(re.search(r"\d\s*[-\u2013]\s*\d", label.text) for label in labels) and np.isnan(offsets).all()
        return replace(timeline, stamps=Stamps(timeline.stamps.days, seconds.astype(np.int64), offsets), ranges=ranges)
    numbers = _with_closing_zeros(_numbers(table, column), timeline.stamps.days)
    stamps = Stamps(timeline.stamps.days, np.zeros(len(table), dtype=np.int64), np.full(len(table), np.nan))
    return replace(timeline, stamps=stamps, numbers=numbers + (numbers.min() == 0), ranges=False)


def _with_closing_zeros(numbers: Integers, days: Times) -> Integers:
    """Where each day's hours run 1 to 23 and then 0, the 0 is its 24th."""
    zeros = np.flatnonzero(numbers == 0)
    closing = zeros.size and zeros[0] and ((numbers[zeros - 1] == 23) & (days[zeros - 1] == days[zeros])).all()
    return np.where(numbers == 0, 24, numbers) if closing else numbers


def _are_clock_times(labels: list[Label]) -> bool:
    """`100` and `130` are times where the labels jump, and periods of five minutes where they are counted."""
    numbers = {label.number for label in labels}
    jumps = any(number in numbers and number - 1 not in numbers for number in (130, 200, 230, 300))
    return jumps or any(label.is_clock_time or _CLOCK_AS_NUMBER.fullmatch(label.text) for label in labels[:30])


def _numbers(table: Sheet, column: int) -> Integers:
    texts = table.texts(column)
    numbers = {text: label_of(text).number for text in set(texts)}
    for row in [row for row, text in enumerate(texts) if numbers[text] is None][:1]:
        raise InputError(
            f"{table.place(row)}, column {quoted(table.header[column])}: {quoted(texts[row])} is not the number "
            "of an hour or period. Correct the row or delete it."
        )
    return np.array([numbers[text] for text in texts], dtype=np.int64)


def _with_parts(timeline: Timeline, asked: int | None) -> Timeline:
    """A third column may count the parts of each hour, or give their minute. Only its name tells it from an id."""
    table, seconds = timeline.table, timeline.stamps.seconds
    hours = timeline.numbers
    if hours is None and not (seconds % 3600).any():
        hours = seconds // 3600 + (timeline.ranges or not seconds.all())
    named = [n for n in timeline.other_columns if _PART_OF_HOUR.search(words(table.header[n]))]
    for column in named if asked is None else [asked]:
        found = _parts_of_hours(table, column)
        if found is not None and hours is not None and hours.max() <= 25:
            part, parts = found
            stamps = replace(timeline.stamps, seconds=np.zeros_like(seconds), offsets=np.full(len(seconds), np.nan))
            numbers, columns = (hours - 1) * parts + part, [*timeline.columns, column]
            return replace(timeline, stamps=stamps, numbers=numbers, minutes=60 // parts, columns=columns)
    if asked is not None:
        raise InputError(f"{quoted(table.header[asked])} does not count the parts of an hour. Leave it out of --hour.")
    return timeline


def _parts_of_hours(table: Sheet, column: int) -> tuple[Integers, int] | None:
    """Each row's part, from 1, and the number of parts in an hour."""
    found = {label_of(text).number for text in table.distinct(column)}
    values = sorted(number for number in found if number is not None)
    if len(values) < 2 or 2 * len(values) < len(found):
        return None
    step = int(np.gcd.reduce(values))
    if step in (5, 10, 15, 30) and values[-1] <= 60 and (values[0] or values[-1] < 60):
        return _numbers(table, column) // step + (values[-1] < 60), 60 // step
    if len(values) in (2, 4, 6, 12) and values[0] <= 1 and values[-1] - values[0] + 1 == len(values):
        return _numbers(table, column) - values[0] + 1, len(values)
    return None


def _with_repeat_flags(timeline: Timeline) -> Timeline:
    """A column such as `DSTFlag` may say which rows are the second pass of the repeated hour."""
    table = timeline.table
    for column in timeline.other_columns if timeline.marks is None else ():
        if _REPEAT_FLAG.search(words(table.header[column])):
            flagged = np.array([text.lower() in ("y", "yes", "true", "1") for text in table.texts(column)])
            labels = timeline.labels
            # Elsewhere such a flag is up all summer.
            if flagged.any() and np.isin(labels[flagged], labels[~flagged]).all():
                return replace(timeline, marks=flagged.astype(np.int64))
    return timeline
