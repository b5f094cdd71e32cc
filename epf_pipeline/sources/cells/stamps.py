"""Dates and times as people write them. The order of day and month is settled from the whole column."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats.limits import YEARS
from epf_pipeline.sources.formats.sheets import text_of
from epf_pipeline.sources.interface import NO_TIME, SECOND, Context, Place
from epf_pipeline.wording import plain, quoted

_MONTHS = (
    "jan|gen|ene",
    "feb|fev",
    "mar|mrz|maa|mrt|maer",
    "apr|avr|abr",
    "may|mag|mai|mei|maj",
    "jun|giu|juin",
    "jul|lug|juil",
    "aug|ago|aou",
    "sep|set",
    "oct|ott|okt|out",
    "nov",
    "dec|dic|dez|des",
)
_ABBREVIATIONS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ABBREVIATIONS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ABBREVIATIONS |= {"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9}
_NAMED_ZONES = {"utc": "UTC", "gmt": "UTC", "cet": "Europe/Brussels", "cest": "Europe/Brussels"}
_NAMED_ZONES |= {"zulu": "UTC", "weltzeit": "UTC", "utctime": "UTC"}
_NAMED_ZONES |= {"mez": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}

DAY_SECONDS = 86_400
END_OF_LONGEST_DAY = DAY_SECONDS + 3600
"""Tables that count the hours of the autumn day go on to 25:00."""

_WORD = r"[^\W\d_]{3,10}\.?"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)(?:\d{4}|\d\d(?!\d))|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_WORD}[-/ ,]*(?:de )?(?:\d{{4}}|\d\d(?![\d:]))"
    rf"|{_WORD}[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{4}}|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?|\d{{4}}年\d\d?月\d\d?日"
)
_STAMP = re.compile(
    rf"'?(?:[^\W\d_]{{2,10}}\.?,? )??({DATE})\.?(?:(?:T|[\s,_-]+(?:(?:at|um|ore|klo?\.?) )?|(?<=\d{{8}}))(\d.*))?",
    re.I,
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\S*)")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[ab](?=:))?(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?\s*(?:h|uhr)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*\(?(?P<name>[A-Z]{1,4})?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?(?:\[[\w/]+\])?\*?",
    re.I,
)
# Milliseconds of Unix time. The offset only says where the writer was.
_DOTNET = re.compile(r"\\?/?Date\((\d+)(?:[+-]\d{4})?\)\\?/?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Stamps:
    """`seconds` since midnight reach 86,400 for 24:00. `offsets` from UTC are seconds, NaN where none is given."""

    days: Times
    seconds: Integers
    offsets: Floats
    order: str = ""
    """Of day, month and year, such as `mdy`; empty where the dates need none."""

    @property
    def wall(self) -> Times:
        return self.days.astype("datetime64[s]") + self.seconds * SECOND

    @property
    def instants(self) -> Times:
        """In UTC; NaT where no offset is given."""
        return np.where(np.isnan(self.offsets), NO_TIME, self.wall - np.nan_to_num(self.offsets).astype(int) * SECOND)

    def take(self, rows: Any) -> "Stamps":
        return Stamps(self.days[rows], self.seconds[rows], self.offsets[rows], self.order)


def timezone_named_in(label: str) -> str | None:
    """The zone that a header such as `MTU (CET/CEST)` or `time_utc` names."""
    if zone := re.search(r"\b(?:Europe|America|Asia|Australia|Africa)/[A-Za-z_]+", label):
        return zone[0] if zone[0] in available_timezones() else None
    if offset := re.search(r"(?:UTC|GMT) ?([+-])(\d\d?)(?::?00)?(?![:\d])", re.sub("[\u2212\u2013]", "-", label), re.I):
        # These zones' names have the sign reversed.
        hours = -int(offset[1] + offset[2])
        return f"Etc/GMT{hours:+d}" if -14 <= hours <= 12 else None
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", label)).split()
    return next((_NAMED_ZONES[word] for word in words if word in _NAMED_ZONES), None)


def looks_like_date(cell: object, date_format: str | None = None) -> bool:
    """True also for 31/02/2024. A serial day is not told from other numbers here."""
    if isinstance(cell, date):
        return True
    text = text_of(cell)
    if re.fullmatch(r"1\d{9}(000)?", text) or _DOTNET.fullmatch(text):
        return True
    if date_format and _by_format(text, date_format):
        return True
    match = _STAMP.fullmatch(_spaced(text))
    return match is not None and _fields(match[1]) is not None and _clock(match[2] or "0") is not None


def possible_days(text: str, orders: Sequence[str] = ("dmy", "mdy")) -> set[date]:
    """The days that a date may mean. No country writes the month first with dots."""
    dotted = "." in text and text[0].isdigit()
    days = {_day(_fields(text), order) for order in orders if order == "dmy" or not dotted}
    return {day for day in days if day and day.year in YEARS}


def parse_stamps(
    cells: Sequence[Any], place: Place, context: Context, usual: str = "", latest: int = DAY_SECONDS, order: str = ""
) -> Stamps:
    """`usual` is how the format spells a date, such as `dd/mm/yyyy`, for when `order` and the file leave doubt."""
    date_format = context.options.date_format
    # A long table has few distinct dates and times, so each is parsed once.
    cell_of, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    parts = np.array([_date_and_time(cell, date_format) for cell in distinct], dtype=object).reshape(-1, 2)[cell_of]
    (date_of, dates), (time_of, times) = pd.factorize(parts[:, 0]), pd.factorize(parts[:, 1])

    def first_place(text: str) -> str:
        return place(list(parts[:, 0]).index(text))

    fields = {text: _fields(text) for text in dates}
    in_doubt = {text: found for text, found in fields.items() if found and not found[3]}
    if date_format and (in_doubt or _by_format(text_of(cells[0]), date_format)):
        context.heeded.add("date_format")
    order = order or (_order(in_doubt, first_place, date_format, usual) if in_doubt else "")
    days = np.array([_day(found, order or "dmy") for found in fields.values()], dtype="datetime64[D]")[date_of]
    starts = _range_starts(set(times), latest)
    clocks = np.array([_clock(starts.get(text, text), latest) or (np.nan, np.nan) for text in times], dtype=float)
    seconds, offsets = clocks.reshape(-1, 2)[time_of].T
    for row in np.flatnonzero(np.isnat(days) | np.isnan(seconds))[:1]:
        mend = "Correct it, or spell out the layout, as in --date-format '%d/%m/%Y %H:%M'."
        raise InputError(f"{place(row)}: {quoted(text_of(cells[row]))} is not a date or time. {mend}")
    year, month = np.divmod(days.astype("datetime64[M]").astype(np.int64), 12)
    for row in np.flatnonzero(~np.isin(year + 1970, YEARS))[:1]:
        raise InputError(f"{place(row)}: {days[row]} is outside the years {YEARS[0]} to {YEARS[-1]}. Correct it.")
    # People write CET for the local clock all year round, and just as often for a fixed offset.
    winter_time = np.array([bool(re.search(r"\b(CET|MEZ|EET)\)?$", text)) for text in times], dtype=bool)[time_of]
    for row in np.flatnonzero(winter_time & np.isin(month + 1, range(4, 10)))[:1]:
        raise InputError(
            f"{place(row)}: {quoted(cells[row])} names winter time in summer. If the clock is local, take the zone's "
            "name off the times; if it is fixed, write the offset instead, as in +01:00."
        )
    return Stamps(days, seconds.astype(np.int64), offsets, order)


def _date_and_time(cell: object, date_format: str | None) -> tuple[str, str]:
    """Both are empty for what is no timestamp."""
    match = _ISO.fullmatch(cell) if isinstance(cell, str) and not date_format else None
    match = match or _STAMP.fullmatch(_stamp_text(cell, date_format))
    return (match[1], match[2] or "0") if match else ("", "")


def parse_clock(cell: object, latest: int = DAY_SECONDS) -> tuple[int, float] | None:
    """A time of day, or the start of a range such as `00 - 01`: seconds since midnight and offset from UTC."""
    if isinstance(cell, timedelta):
        return round(cell.total_seconds()), np.nan
    if isinstance(cell, datetime):  # a spreadsheet's time of day can come with its epoch
        cell = cell.time()
    text = _spaced(cell.isoformat() if isinstance(cell, time) else text_of(cell))
    if re.fullmatch(r"0[.,]\d{3,}|0[.,](5|25|75)", text):  # a spreadsheet's fraction of a day
        return round(float(text.replace(",", ".")) * 1440) * 60, np.nan
    span = re.fullmatch(r"(\d\d?(?:[:.]\d\d)?)\W?[-\u2013]\W?\d\d?(?:[:.]\d\d)?", text)
    return _clock(span[1] if span else text, latest)


def parse_offset(cell: object) -> float | None:
    """In seconds, from `+01:00`, `2` or `CEST`."""
    clock = parse_clock(f"00:00:00{'+' * text_of(cell)[:1].isdigit()}{text_of(cell)}")
    return clock and clock[1]


def _range_starts(times: set[str], latest: int) -> dict[str, str]:
    """`04:00-05:00` is a range or has an offset from UTC. It is a range if every time in the column can be one."""
    starts = {}
    for text in times - {""}:
        ends = re.fullmatch(r"(\d\d?(?::\d\d)?)[-\u2013](\d\d?(?::\d\d)?)", text)
        first, last = (_clock(ends[1], latest), _clock(ends[2], latest)) if ends else (None, None)
        # The skipped spring hour makes a range look an hour longer, the repeated one an hour shorter.
        if not (ends and first and last and (last[0] - first[0] + 3600) % DAY_SECONDS <= 3 * 3600):
            return {}
        starts[text] = ends[1]
    return starts


def _spaced(text: str) -> str:
    return " ".join(text.split())


def _by_format(text: str, date_format: str) -> str | None:
    with suppress(ValueError, re.error):
        return datetime.strptime(text, date_format).isoformat()
    return None


def _stamp_text(cell: object, date_format: str | None) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    text = _DOTNET.sub(r"\1", _spaced(text_of(cell)))
    if date_format and (formatted := _by_format(text, date_format)):
        return formatted
    if not re.fullmatch(r"\d+([.,]\d+)?", text) or (len(text) in (8, 10, 12, 14) and re.match(r"20\d\d[01]", text)):
        return text
    number = float(text.replace(",", "."))
    if 25_569 <= number < 73_416:
        # Serial days are often saved with five decimals, which is nearly a second.
        return (_EXCEL_EPOCH + timedelta(minutes=round(number * 1440))).isoformat()
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 <= number / per_second < 4.2e9:
            return (_UNIX_EPOCH + timedelta(seconds=number / per_second)).isoformat() + "Z"
    return text


@lru_cache(maxsize=4096)
def _clock(text: str, latest: int = DAY_SECONDS) -> tuple[int, float] | None:
    text = re.split(r" (?:[-\u2013]|to) |/(?=\d)", text)[0]
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    name = (match["name"] or "").upper()
    if minute > 59 or second >= 60 or seconds > latest or (name and name not in _ABBREVIATIONS):
        return None
    offset = _ABBREVIATIONS[name] * 3600.0 if name else np.nan
    if match["sign"]:
        offset = int(match["sign"] + "1") * (int(match["hours"]) * 3600.0 + int(match["minutes"] or 0) * 60)
    # Spreadsheets' arithmetic leaves times such as 00:59:59.999.
    whole = round(seconds / 60) * 60
    return None if abs(offset) > 14 * 3600 else (whole if abs(seconds - whole) < 1 else round(seconds), offset)


Fields = tuple[int, int, int, bool]
"""Day, month and year, and whether that order is certain."""


def _fields(text: str) -> Fields | None:
    if re.fullmatch(r"\d{8}", text):
        return int(text[6:]), int(text[4:6]), int(text[:4]), True
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 3:
        first, second, third = map(int, numbers)
        return (third, second, first, True) if len(numbers[0]) == 4 else (first, second, third, False)
    word = re.search(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain(text)))
    month = next((n for n, names in enumerate(_MONTHS, 1) if word and re.match(names, word[0])), None)
    if month is None or len(numbers) != 2:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return int(day), month, int(year), True


def _day(fields: Fields | None, order: str) -> date | None:
    if fields is None:
        return None
    parts = dict(zip("dmy" if fields[3] else order, fields, strict=False))
    year = parts["y"] if parts["y"] > 99 else parts["y"] + (2000 if parts["y"] < 70 else 1900)
    try:
        return date(year, parts["m"], parts["d"])
    except (ValueError, OverflowError):
        return None


def _order(fields: dict[str, Fields], place: Callable[[str], str], stated: str | None, usual: str) -> str:
    if stated:
        order = "".join(dict.fromkeys(re.findall("%-?([dmy])", stated.lower()) or re.findall("[dmy]", stated.lower())))
        if len(order) == 3:
            return order
    day_first = next((text for text, found in fields.items() if found[0] > 12), None)
    month_first = next((text for text, found in fields.items() if found[1] > 12), None)
    if day_first and month_first:
        raise InputError(
            f"{place(day_first)} has the day first ({day_first}) and {place(month_first)} "
            f"the month ({month_first}). Write all dates the same way."
        )
    order = "dmy" if day_first else "mdy" if month_first else _customary_order(fields, usual)
    unclear = next((text for text, found in fields.items() if found[0] != found[1]), None)
    if not order and unclear:
        raise InputError(
            f"{place(unclear)}: {quoted(unclear)} can be read day first or month first, and no date in "
            "the file settles it. Give --date-format '%d/%m/%Y' or --date-format '%m/%d/%Y'."
        )
    if all(found[2] < 100 for found in fields.values()) and _span(fields, "ymd") < _span(fields, order or "dmy"):
        first = next(iter(fields))
        raise InputError(
            f"{place(first)}: {quoted(first)} may have the year first or last. "
            "Give --date-format '%y/%m/%d' or --date-format '%d/%m/%y'."
        )
    return order


def _customary_order(fields: dict[str, Fields], usual: str) -> str:
    """The order that the spelling implies, unless the other one makes a closer run of days; else empty.

    No country writes month.day.year with dots. A format's own order holds only in its own spelling, since a
    spreadsheet that saves the file again rewrites the dates.
    """
    order = "dmy" if all("." in text for text in fields) else ""
    if usual and all(re.sub(r"\d", "0", text) == re.sub("[dmy]", "0", usual) for text in fields):
        order = "".join(dict.fromkeys(re.findall("[dmy]", usual)))
    return order if order and _span(fields, order) <= min(_span(fields, "dmy"), _span(fields, "mdy")) else ""


def _span(fields: dict[str, Fields], order: str) -> timedelta:
    days = [day for found in fields.values() if (day := _day(found, order))]
    return max(days) - min(days) if len(days) == len(fields) else timedelta.max
