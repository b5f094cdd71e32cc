"""Days that stand outside the rows: in a title, in the name of a sheet or file, or at the head of columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.stamps import DATE, looks_like_date, possible_days
from epf_pipeline.sources.interface import Context
from epf_pipeline.wording import listed, plain, quoted

_SAVED = "publi|creat|updat|issue|modif|download|export|retriev"
SAVED = re.compile(_SAVED, re.I)
NOT_DELIVERY = re.compile(f"{_SAVED}|trad(e|ing)|auction", re.I)
"""Words for the day on which something was traded, published or saved."""
_SAVED_OR_TRADED = re.compile(
    rf"({_SAVED}|print|generat|emisi|erstell|aktualis|handelstag)\w*"
    r"( (on|at|am|el|le|date|time|day))*$|\b(stand|as of|(trade|trading|auction|run|report) (date|day)|traded on)$"
)
_DELIVERY = re.compile(r"deliver|liefer|livra|entrega|consegna|levering|leverans|dostaw|dodav|toimitus|operating")
_DATE_IN_TEXT = re.compile(rf"(?<![\d:])({DATE})(?!\d)(?P<time>[ T,-]+(?!00?:00)\d\d?:\d\d)?", re.I)
_WEEKDAY = r"[^\W\d]{1,10}\.?,?\s+"
# Without a weekday before it, `14-06` would be a range of hours and `14.06` a number.
_IN_DIGITS = r"\d\d?/\d\d?|\d\d?\.\d\d?\.|(?<=\s)\d\d?[-.]\d\d?"
_IN_WORDS = r"\d\d?\.?[- ][^\W\d]{3,10}|[^\W\d]{3,10} \d\d?"
_WITHOUT_YEAR = re.compile(rf"(?:{_WEEKDAY})??({_IN_DIGITS}|{_IN_WORDS})\.?(?:\s+\(?[^\W\d]{{2,10}}\)?)?")
_LEAP_YEAR = 2024
_FARTHEST_DAYS = 62
"""A date in the title gives the columns their year only if it lies among them, or nearly."""


class NoDayError(InputError):
    """Nothing around a table gives a date."""


@dataclass(frozen=True)
class Mention:
    text: str
    days: set[date]
    """Two, where the day and the month can change places."""
    of_delivery: bool
    of_another_event: bool
    """The day of an auction or of an export is not the day of delivery."""


def dates_in(lines: Sequence[str]) -> list[Mention]:
    found = []
    for line in lines:
        end = 0
        for match in _DATE_IN_TEXT.finditer(line):
            # `24 markets 10` has the shape of a date with a month's name.
            if (days := possible_days(match[1])) and re.search(r"\d{4}|^\d\d\W(\d\d|[^\W\d]{3})\W\d\d$", match[1]):
                lead, end = plain(line[end : match.start()]), match.end()
                of_delivery = bool(_DELIVERY.search(lead))
                of_another_event = bool(_SAVED_OR_TRADED.search(lead) or (match["time"] and not of_delivery))
                found.append(Mention(match[1], days, of_delivery, of_another_event))
    return found


def dates_in_name(name: str) -> list[Mention]:
    """As in `2024_06_14.csv`, `14062024.csv` or `2024/06/14.csv`."""
    name = re.sub(r"(?<!\d)(\d{4}|\d\d)[_ ](\d\d)[_ ](\d{4}|\d\d)(?!\d)", r"\1-\2-\3", name)
    name = re.sub(r"(?<!\d)([0-3]\d)([0-3]\d)(20\d\d)(?!\d)", _with_slashes, name)
    return dates_in([name.replace("_", " ")])


def _with_slashes(match: re.Match[str]) -> str:
    return match[0] if possible_days(match[0]) else "/".join(match.groups())


def delivery_day(title: Sequence[str], sheet: str = "", file: str = "") -> tuple[str, str]:
    """The day as it is written, and where it stands. The title comes first."""
    in_title, in_sheet, in_file = dates_in(title), dates_in_name(sheet), dates_in_name(file)
    other_events = [mention for mention in in_title if mention.of_another_event]
    named = {day for mention in in_sheet + in_file if len(mention.days) == 1 for day in mention.days}
    for place, mentions in (("title", in_title), ("sheet's name", in_sheet), ("file's name", in_file)):
        mentions = [mention for mention in mentions if not mention.of_another_event]
        if place != "title":
            mentions = [m for m in mentions if not any(m.days & event.days for event in other_events)]
        mentions = [mention for mention in mentions if mention.of_delivery] or mentions
        if not mentions:
            continue
        days = set.intersection(*(mention.days for mention in mentions))
        if not days:
            raise InputError(
                f"has no column of dates, and its {place} has several: {listed(quoted(m.text) for m in mentions)}. "
                "Leave only the delivery day there, or add a column with it."
            )
        days = days & named or days
        return (min(days).isoformat() if len(days) == 1 else mentions[0].text), place
    mend = "Put the delivery day into a column, the title, or the file's name, as in prices_2025-01-31.csv."
    if other_events:
        raise InputError(f"{quoted(other_events[0].text)} in its title is not given as the day of delivery. {mend}")
    raise NoDayError(f"has hours but no dates. {mend}")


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
            near = (max((min(days) - day).days, (day - max(days)).days) <= _FARTHEST_DAYS for day in known)
            if days and (any(near) if known else days[0].year == days[-1].year):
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
