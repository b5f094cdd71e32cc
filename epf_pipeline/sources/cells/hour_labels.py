"""The labels of a day's periods: `7`, `H7`, `Hour 7`, `H7Q2`, `06:00`, `06-07`, and `2A` or `02*` when repeated."""

import re
from functools import lru_cache

import numpy as np

from epf_pipeline.sources.cells.stamps import END_OF_LONGEST_DAY, parse_clock
from epf_pipeline.sources.formats.sheets import text_of
from epf_pipeline.wording import plain

_CLOCK_TEXT = re.compile(r"\d\d?(:\d\d(?!.*\d{4}\W).*|(\.\d\d)?\W?[-\u2013]\W?\d\d?(\.\d\d)?h?|\s*[ap]m|h\d\d)", re.I)
_MARK = re.compile(r"(?<=\d)(?:([abx])(?![a-z]|\.m)| ?([*']+)| ?\(?([ab]|bis|dst)\)?$)", re.I)
_NUMBER = re.compile(r"(?:[^\W\d]{1,20}[ .-]?){0,3}(\d{1,3})(?:[.,]0+)?(?:\.? ?[^\W\d]{1,10}|\.)?")
_QUARTER = re.compile(r"H ?(\d\d?) ?Q ?([1-4])", re.I)
_RANGE = re.compile(r"(?i)^h?(\d\d?(?::\d\d)?)(?::00)?h? ?- ?h?(\d\d?(?::\d\d)?)(?::00)? ?(?:h|uhr)?$")
_SPAN = re.compile(r"(\d\d?)(?:[:.](\d\d))?\W?[-\u2013]\W?(\d\d?)(?:[:.](\d\d))?")
_SUMMARY = re.compile(
    r"\b((sub ?|grand )?total[ei]?|sum|summe|somma|suma|gesamt|average|avg|mean|media|median|moyenne|mittelwert"
    r"|durchschnitt|promedio|min|max|minim[ou]m?|maxim[ou]m?|massimo|count|totaal|gemiddelde?|snitt|medel|keskiarvo|srednia|prumer"
    r"|atlag|ortalama|toplam)\b"
)
_BLOCK = re.compile(r"\b(base|peak|offpeak|baseload|peakload|grundlast|spitzenlast|daily|day|night)\b")
_LONGEST_RANGE_MINUTES = 180
"""The skipped spring hour makes a range look longer than it is. Beyond this, it is a block such as `08-20`."""


class Label:
    """What a cell or a header says about a period of the day."""

    def __init__(self, written: str) -> None:
        text = re.sub(r"(?<=\d) ?(?:~|\u2014|--| (?:to|bis|a|à|tot) ) ?(?=\d)", " - ", written)
        sign = _MARK.search(text)
        self.mark = 0 if not sign else 2 if (sign[1] or sign[2] or sign[3]).lower() == "b" else 1
        """0 without a sign of the repeated hour. `B` is higher than `A`."""
        self.text = text = _RANGE.sub(r"\1-\2", _MARK.sub("", text))
        """Without its mark, and with any range written as `06-07`."""

        self.is_clock_time = bool(_CLOCK_TEXT.fullmatch(text))
        self.clock = parse_clock(text, END_OF_LONGEST_DAY)
        """Seconds since midnight and offset from UTC, of the time or of a range's start."""
        quarter, number, ends = _QUARTER.fullmatch(text), _NUMBER.fullmatch(text), _SPAN.fullmatch(text)
        self.number = 4 * (int(quarter[1]) - 1) + int(quarter[2]) if quarter else int(number[1]) if number else None
        self.span = [60 * int(ends[hour]) + int(ends[hour + 1] or 0) for hour in (1, 3)] if ends else None
        """The minutes since midnight at which a range starts and ends."""
        self.is_summary = _is_block(*self.span) if self.span else is_summary(text) or bool(_BLOCK.search(plain(text)))
        """A mean or a block of hours: `Average`, `Base (1-24)`, `08-20`."""


label_of = lru_cache(maxsize=4096)(Label)


def _is_block(start: int, end: int) -> bool:
    minutes = end - start if end > start else end + 1440 - start
    return minutes > _LONGEST_RANGE_MINUTES and (start != end or start == 0)


def clock_of(cell: object) -> tuple[int, float] | None:
    """As `Label.clock`, and also for a spreadsheet's times."""
    label = label_of(text_of(cell))
    return (None if label.mark else parse_clock(cell)) or label.clock


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.search(plain(label)))


def runs_through_a_day(labels: list[Label]) -> bool:
    """Whether these are the labels of all the periods of a day, or of nearly all."""
    clocks = {label.clock[0] for label in labels if label.is_clock_time and label.clock}
    numbers = sorted({label.number for label in labels if label.number is not None})
    if len(clocks) >= 20:
        return True
    numbers = numbers[:-1] if len(numbers) > 20 and numbers[-1] > 2 * numbers[-2] else numbers  # a sum below them
    return 20 <= len(numbers) <= 300 and numbers[0] <= 1 and int(np.diff(numbers).max()) <= 2
