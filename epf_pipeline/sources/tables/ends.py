"""Finds whether a table's times are the starts or the ends of their periods."""

import re

import numpy as np

from epf_pipeline.arrays import Times
from epf_pipeline.sources.cells.hour_labels import label_of
from epf_pipeline.sources.cells.periods import in_utc, on_the_clock
from epf_pipeline.sources.cells.stamps import DAY_SECONDS
from epf_pipeline.sources.interface import MINUTE, SECOND, Context
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import plain, words

_END = re.compile(
    r"\b(end(ing)?|he|to|until|till?|bis|ende|fine?|final|fim|hasta|tot|einde?|slutt?|loppu|koniec|konec|bitis)\b"
    r"|\b(stop|eop|termino|paattyy|vege|sfarsit|pabaiga|lopp|beigas|kraj|конец|ληξη)\b|\bdo$|終了|结束"
    r"|(?<=[a-z]{4})(?<!week)(end(ing|e)?|slutt?)\b|end(?=time|date|zeit)|\b(eind|slutt?|loppu)(tijd|tid|aika|datum)"
    r"|(interval|period|hour|slot|block) ?(clos(e[sd]?|ing)|finish(es|ed)?)\b"
)
_START = re.compile(r"\b(start|begin(ning)?|from|von|van|fra|od|desde|debut|inizio)\b")
# Australia's operator stamps each period with its end under these names. Others use them for starts.
_OFTEN_AN_END = re.compile(r"settlement ?(date|time)|interval ?date ?time|(hour|interval|period|time) end(ing|ed)\b")
_ROWS_COMPARED = 500


def names_end(header: str) -> bool:
    names = f"{plain(header)} | {words(header)}"
    return bool(_END.search(names)) and not _START.search(names)


def with_ends(timeline: Timeline, context: Context) -> Timeline:
    """The table's own evidence comes before a header's name. Where there is only a hint, the user is told."""
    if timeline.numbers is not None or timeline.daily:
        return timeline
    timeline = _on_the_grid(timeline)
    stamped = timeline.table.header[timeline.columns[-1]]
    if timeline.times.ranges and (len(timeline.columns) > 1 or not context.options.period_end):
        return timeline
    context.heeded.add("period_end")
    days, seconds = timeline.stamps.days, timeline.stamps.seconds
    zeros = np.flatnonzero(seconds == 0)
    last_hour = DAY_SECONDS - 3600
    if zeros.size and zeros[0] > 1 and ((days[zeros] == days[zeros - 1]) & (seconds[zeros - 1] >= last_hour)).all():
        return timeline.but(closes_with_zero=True, at_end=True)
    if context.options.period_end or timeline.times.at_end or ((seconds == DAY_SECONDS).any() and seconds.all()):
        return timeline.but(at_end=True)
    if (beside := _told_by_another_column(timeline)) is not None:
        return timeline.but(at_end=beside)
    shape = _told_by_shape(timeline, context)
    hinted = _OFTEN_AN_END.search(plain(stamped)) or _OFTEN_AN_END.search(plain(timeline.table.title))
    in_australia = context.market.timezone.startswith("Australia/")
    if names_end(stamped) or (hinted and (shape or (shape is None and in_australia))):
        return timeline.but(at_end=True)
    # Whoever names another zone for times with offsets doubts those, and has been told that they count.
    other_clock = timeline.has_offsets and timeline.timezone != context.market.timezone
    if (shape or (hinted and shape is None)) and not (other_clock or _START.search(words(stamped))):
        context.notes.append(
            "its times were read as the starts of periods, but they look like ends. "
            "If they are, import it again with --period-end."
        )
    return timeline


def _on_the_grid(timeline: Timeline) -> Timeline:
    """Some sources keep periods from touching: each starts at `:00:01`, or ends at `:59:59` or `:59`."""
    seconds = timeline.stamps.seconds
    for shift, grid in ((-1, 300), (1, 300), (-60, 900), (60, 900)):
        if len(seconds) > 2 and not ((seconds + shift) % grid).any():
            return timeline.but(shift=shift, at_end=shift > 0)
    return timeline


def _told_by_another_column(timeline: Timeline) -> bool | None:
    """A range such as `00:00 - 00:15` beside the time shows which end that is, and so does a count from 1."""
    top = timeline.take(np.arange(min(len(timeline.table), _ROWS_COMPARED)))
    minutes = top.stamps.seconds // 60 % 1440
    step = np.gcd.reduce(np.r_[minutes, 60])
    for column in top.other_columns:
        if label_of(top.table.texts(column)[0]).span:
            spans = np.array([label_of(text).span or (-1, -1) for text in top.table.texts(column)])
            starts, ends = (spans % 1440 == minutes[:, None]).mean(axis=0)
            # A range on another clock than the time, as beside a time in UTC, may fit by chance if it is hourly.
            if max(starts, ends) > 0.9 and not (top.timezone == "UTC" or (top.stamps.offsets == 0).all()):
                return bool(ends > starts)
    for column in top.other_columns if (minutes == 0).any() and top.timezone != "UTC" and not top.has_offsets else ():
        counts = [str(minute // step or 1440 // step) for minute in minutes]
        if top.table.texts(column) == counts and re.search("hour|period|interval", top.table.labels[column]):
            return True
    return None


def _told_by_shape(timeline: Timeline, context: Context) -> bool | None:
    """True if the table covers whole days only when its times are ends, and False if it does when they are starts."""
    stamps = timeline.stamps
    rows = [int(stamps.wall.argmin()), int(stamps.wall.argmax())]
    written, instants = stamps.wall[rows], stamps.instants[rows]
    instants = in_utc(written, timeline.timezone) if np.isnat(instants).any() else instants
    days = (stamps.days == stamps.days[rows[0]], np.abs(stamps.wall - written[1]) <= 60 * MINUTE)
    first_step, last_step = (int(np.gcd.reduce(np.r_[stamps.seconds[near], 3600])) * SECOND for near in days)
    if np.isnat(instants).any() or written[1] - written[0] < 3 * 60 * MINUTE:
        return None
    clocks = (written, on_the_clock(instants, context.market.timezone))
    if any(_is_midnight(first) or _is_midnight(last + last_step) for first, last in clocks):
        return False
    if any(_is_midnight(first - first_step) and _is_midnight(last) for first, last in clocks):
        return True
    # Short periods that begin just after a full hour and stop on one
    on_the_hour = [at == at.astype("datetime64[h]") for at in (written[0] - first_step, written[1])]
    return True if first_step <= 15 * MINUTE and all(on_the_hour) else None


def _is_midnight(at: Times) -> bool:
    return bool(at == at.astype("datetime64[D]"))
