"""The delivery day of a table that has it only in a title, a corner, or the name of its sheet or file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.stamps import DATE, possible_days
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


class NoDayError(InputError):
    """Nothing around a table gives a date."""


@dataclass(frozen=True)
class Mention:
    text: str
    lead: str
    """The words before it, in lower case."""
    has_time: bool

    @property
    def days(self) -> set[date]:
        """Two, where the day and the month can change places."""
        return possible_days(self.text)

    @property
    def of_another_event(self) -> bool:
        """The day of an auction or of an export is not the day of delivery."""
        return bool(_SAVED_OR_TRADED.search(self.lead)) or (self.has_time and not _DELIVERY.search(self.lead))


def dates_in(lines: Sequence[str]) -> list[Mention]:
    found = []
    for line in lines:
        end = 0
        for match in _DATE_IN_TEXT.finditer(line):
            # `24 markets 10` has the shape of a date with a month's name.
            if possible_days(match[1]) and re.search(r"\d{4}|^\d\d\W(\d\d|[^\W\d]{3})\W\d\d$", match[1]):
                found.append(Mention(match[1], plain(line[end : match.start()]), bool(match["time"])))
                end = match.end()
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
        mentions = [mention for mention in mentions if _DELIVERY.search(mention.lead)] or mentions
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
