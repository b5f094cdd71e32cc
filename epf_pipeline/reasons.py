"""Why a day did not go to plan. A reason is stored as a code with fields, and is put into words when it is shown."""

import json
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum, auto
from functools import lru_cache
from typing import Any, NamedTuple

from epf_pipeline.wording import listed


class Code(StrEnum):
    """Lakes store these names, so they never change."""

    SHORT_HISTORY = auto()
    NO_RECENT_TARGET = auto()
    NOT_YET_TRAINED = auto()
    NO_MEMBER = auto()
    MISSING = auto()
    IMPLAUSIBLE = auto()
    PLACEHOLDER = auto()
    OLD_ISSUE = auto()
    MEMBER_FAILED = auto()
    FAILED = auto()
    SIMPLER_METHOD = auto()
    NO_LATER_ISSUE = auto()
    OUTLOOK_FAILED = auto()
    OLDER_NOTE = auto()


_SET_ASIDE = "an earlier day stands in (to keep it, list the day in the series' `real_days`)"
_WORDS = {
    Code.SHORT_HISTORY: "not enough history: needs {needed} complete days before it, has {found}",
    Code.NO_RECENT_TARGET: "no complete day of {series} in the {days} days before it",
    Code.NOT_YET_TRAINED: "not enough history: the static model is trained up to {day}",
    Code.NO_MEMBER: "no member has a forecast for it",
    Code.MISSING: "{series} of {day} is missing: an earlier day stands in",
    Code.IMPLAUSIBLE: "{series} of {day} is implausible, {flaw} for its own past: " + _SET_ASIDE,
    Code.PLACEHOLDER: "{series} of {day} looks like a placeholder and was set aside: " + _SET_ASIDE,
    Code.OLD_ISSUE: "{series} of {day} is from an issue that is older than usual, {hours} hours at gate closure",
    Code.MEMBER_FAILED: "member {member} failed",
    Code.FAILED: "{error}",
    Code.SIMPLER_METHOD: "{simpler} stands in for {method}: {error}",
    Code.NO_LATER_ISSUE: "no issue of {any_of} covers {ahead}: usual values stand in",
    Code.OUTLOOK_FAILED: "no forecast for {ahead}: {error}",
    Code.OLDER_NOTE: "{note}",
}
_FLAWS = {"too_low": "too low", "too_high": "too high", "flat": "too flat"}

FAILURES = (Code.FAILED, Code.SIMPLER_METHOD, Code.OUTLOOK_FAILED)
"""The next run tries such a day again."""


class Reason(NamedTuple):
    code: Code
    fields: dict[str, Any]
    """Values that JSON can hold, so a day is ISO text."""

    def __str__(self) -> str:
        return _WORDS[self.code].format(**{key: _SHOWN.get(key, str)(value) for key, value in self.fields.items()})


Reasons = tuple[Reason, ...]


def reason(code: Code, **fields: Any) -> Reason:
    return Reason(code, fields)


def words(reasons: Iterable[Reason]) -> str:
    return "; ".join(map(str, reasons))


def has_failure(reasons: Iterable[Reason]) -> bool:
    return any(each.code in FAILURES for each in reasons)


class Explained:
    """A result with its reasons."""

    reasons: Reasons
    """Why its status is not ok."""
    outlook_reasons: Reasons
    """What the later days had to do without, and why there are fewer than planned."""

    @property
    def note(self) -> str:
        return words(self.reasons)

    @property
    def outlook_note(self) -> str:
        return words(self.outlook_reasons)

    @property
    def is_failure(self) -> bool:
        """Of the delivery day, also where a simpler method then stood in."""
        return has_failure(self.reasons)

    @property
    def has_failure(self) -> bool:
        """On any day of the outlook."""
        return has_failure(self.reasons + self.outlook_reasons)


@lru_cache(4096)
def parsed(text: str | None) -> Reasons:
    """The reverse of `json.dumps`."""
    return tuple(Reason(Code(code), fields) for code, fields in json.loads(text or "[]"))


def _days_ahead(days: Sequence[int]) -> str:
    if len(days) > 2 and days[-1] - days[0] == len(days) - 1:
        return f"days {days[0]} to {days[-1]} ahead"
    return f"{'days' if len(days) > 1 else 'day'} {listed(map(str, days))} ahead"


_SHOWN: dict[str, Callable[[Any], object]] = {
    "any_of": lambda names: listed(names, "or"),
    "ahead": _days_ahead,
    "flaw": _FLAWS.get,
}
"""How the fields that are more than text are put into words."""
