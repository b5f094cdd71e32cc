"""The labels of a day's periods: `7`, `H7`, `Hour 7`, `H7Q2`, `06:00`, `06-07`, and `2A` or `02*` when repeated."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epf_pipeline.sources.cells.stamps import END_OF_LONGEST_DAY, parse_clock
from epf_pipeline.sources.formats.sheets import text_of
from epf_pipeline.wording import plain

_CLOCK_TEXT = re.compile(r"\d\d?(:\d\d(?!.*\d{4}\W).*|(\.\d\d)?\W?[-\u2013]\W?\d\d?(\.\d\d)?h?|\s*[ap]m|h\d\d)", re.I)
_MARK = re.compile(r"(?<=\d)(?:([abx])(?![a-z]|\.m)| ?([*']+)| ?\(?([ab]|bis|dst)\)?$)", re.I)
_NUMBER = re.compile(r"(?:[^\W\d]{1,20}[ .-]?){0,3}(\d{1,3})(?:[.,]0+)?(?:\.? ?[^\W\d]{1,10}|\.)?")
_QUARTER = re.compile(r"H ?(\d\d?) ?Q ?([1-4])", re.I)
_SPAN = re.compile(r"(\d\d?)(?:[:.](\d\d))?\W?[-\u2013]\W?(\d\d?)(?:[:.](\d\d))?")
_SUMMARY = re.compile(
    r"\b((sub ?|grand )?total[ei]?|sum|summe|somma|suma|gesamt|average|avg|mean|media|median|moyenne|mittelwert"
    r"|durchschnitt|promedio|min|max|minim[ou]m?|maxim[ou]m?|massimo|count|totaal|gemiddelde?|snitt|medel|keskiarvo|srednia|prumer"
    r"|atlag|ortalama|toplam)\b"
)
_BLOCK = re.compile(r"\b(base|peak|offpeak|baseload|peakload|grundlast|spitzenlast|daily|day|night)\b")
_LONGEST_RANGE_MINUTES = 180
"""The skipped spring hour makes a range look longer than it is. Beyond this, it is a block such as `08-20`."""


@dataclass(frozen=True)
class Label:
    text: str
    """Without its mark, and with any range written as `06-07`."""
    mark: int
    """0 without a sign of the repeated hour. `B` is higher than `A`."""

    @property
    def is_clock_time(self) -> bool:
        return bool(_CLOCK_TEXT.fullmatch(self.text))

    @property
    def clock(self) -> tuple[int, float] | None:
        """Seconds since midnight and offset from UTC, of the time or of a range's start."""
        return parse_clock(self.text, END_OF_LONGEST_DAY)

    @property
    def span(self) -> tuple[int, int] | None:
        """The minutes since midnight at which a range starts and ends."""
        match = _SPAN.fullmatch(self.text)
        if match is None:
            return None
        return 60 * int(match[1]) + int(match[2] or 0), 60 * int(match[3]) + int(match[4] or 0)

    @property
    def number(self) -> int | None:
        if match := _QUARTER.fullmatch(self.text):
            return 4 * (int(match[1]) - 1) + int(match[2])
        return int(match[1]) if (match := _NUMBER.fullmatch(self.text)) else None

    @property
    def is_summary(self) -> bool:
        """A mean or a block of hours: `Average`, `Base (1-24)`, `08-20`."""
        if span := self.span:
            minutes = span[1] - span[0] if span[1] > span[0] else span[1] + 1440 - span[0]
            return minutes > _LONGEST_RANGE_MINUTES and (span[0] != span[1] or span[0] == 0)
        return is_summary(self.text) or bool(_BLOCK.search(plain(self.text)))


@lru_cache(maxsize=4096)
def label_of(text: str) -> Label:
    text = re.sub(r"(?<=\d) ?(?:~|\u2014|--| (?:to|bis|a|à|tot) ) ?(?=\d)", " - ", text)
    signs = [(match[1] or match[2] or match[3]).lower() for match in _MARK.finditer(text)]
    text = _MARK.sub("", text)
    text = re.sub(r"(?i)^h?(\d\d?(?::\d\d)?)(?::00)?h? ?- ?h?(\d\d?(?::\d\d)?)(?::00)? ?(?:h|uhr)?$", r"\1-\2", text)
    return Label(text, 0 if not signs else 2 if signs[0] == "b" else 1)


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
