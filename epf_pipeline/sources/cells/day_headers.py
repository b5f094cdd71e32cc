"""The days at the head of columns. They often lack their year, as in `Fri 14/06`."""

import re
from collections.abc import Sequence
from datetime import date

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.stamps import looks_like_date, possible_days
from epf_pipeline.sources.cells.titles import dates_in, dates_in_name
from epf_pipeline.sources.interface import Context
from epf_pipeline.wording import quoted

_WEEKDAY = r"[^\W\d]{1,10}\.?,?\s+"
# Without a weekday before it, `14-06` would be a range of hours and `14.06` a number.
_IN_DIGITS = r"\d\d?/\d\d?|\d\d?\.\d\d?\.|(?<=\s)\d\d?[-.]\d\d?"
_IN_WORDS = r"\d\d?\.?[- ][^\W\d]{3,10}|[^\W\d]{3,10} \d\d?"
_WITHOUT_YEAR = re.compile(rf"(?:{_WEEKDAY})??({_IN_DIGITS}|{_IN_WORDS})\.?(?:\s+\(?[^\W\d]{{2,10}}\)?)?")
_LEAP_YEAR = 2024
_FARTHEST_DAYS = 62
"""A date in the title gives the columns their year only if it lies among them, or nearly."""


def names_day(header: str) -> bool:
    if looks_like_date(header) or len(dates_in([header])) == 1:
        return True
    return any(_in_year(header, _LEAP_YEAR, order) for order in ("dmy", "mdy"))


def days_of_headers(headers: Sequence[str], about: Sequence[str], context: Context) -> list[str]:
    """Each header's date, as text that has a year. `about` are the title and the names of the sheet and the file."""
    written = [header if looks_like_date(header) else "".join(m.text for m in dates_in([header])) for header in headers]
    if all(written):
        return written
    known = [day for text in about for mention in dates_in([text]) or dates_in_name(text) for day in mention.days]
    years = {int(year) for text in about for year in re.findall(r"(?<!\d)20\d\d(?!\d)", text)}
    stated = re.findall("[dm]", (context.options.date_format or "").lower())
    fitting = []
    for order in ("dmy", "mdy") if not stated else ("dmy" if stated[0] == "d" else "mdy",):
        for year in {day.year - back for day in known for back in (-1, 0, 1)} or years:
            days = _run_of_days(headers, year, order)
            if days and (_is_near(days, known) if known else days[0].year == days[-1].year):
                fitting.append(days)
    context.heeded.add("date_format")
    if not fitting:
        raise InputError(
            f"has a column a day, such as {quoted(headers[0])}, and does not say the year. "
            "Put one of its days into the file's name, as in prices_2025-01-31.csv."
        )
    shortest = min(max(days) - min(days) for days in fitting)
    closest = {tuple(days) for days in fitting if max(days) - min(days) == shortest}
    inside = {days for days in closest if any(min(days) <= day <= max(days) for day in known)} or closest
    if len(inside) > 1:
        raise InputError(
            f"the date of its column {quoted(headers[0])} is not clear. Write the headers as in 2025-01-31."
        )
    return [day.isoformat() for day in inside.pop()]


def _in_year(header: str, year: int, order: str) -> date | None:
    match = _WITHOUT_YEAR.fullmatch(" ".join(header.split()))
    if match is None:
        return None
    text = match[1].rstrip(".")
    days = possible_days(f"{text} {year}" if re.search(r"[^\W\d]", text) else f"{text}/{year}", (order,))
    return min(days, default=None)


def _run_of_days(headers: Sequence[str], year: int, order: str) -> list[date]:
    """The first header in this year, and each later one as near as can be to the one before. Empty if one is no day."""
    days: list[date] = []
    for header in headers:
        years = [days[-1].year + step for step in (-1, 0, 1)] if days else [year]
        possible = [day for year in years if (day := _in_year(header, year, order))]
        if not possible:
            return []
        days.append(min(possible, key=lambda day: abs(day - days[-1])) if days else possible[0])
    return days


def _is_near(days: list[date], known: list[date]) -> bool:
    return any(max((min(days) - day).days, (day - max(days)).days) <= _FARTHEST_DAYS for day in known)
