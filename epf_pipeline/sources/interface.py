"""What a reader is given and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from epf_pipeline.arrays import Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.sources.layout import TableLayout
from epf_pipeline.sources.terms import TERMS
from epf_pipeline.wording import listed, plain

Place = Callable[[int], str]
"""Names a row for a message: `line 12`."""

SECOND, MINUTE, HOUR = np.timedelta64(1, "s"), np.timedelta64(60, "s"), np.timedelta64(3600, "s")
NO_TIME = np.datetime64("NaT", "s")


class ReadOptions(BaseModel):
    """What a file does not say about itself. Stored with each delivery, so that it can be read again."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time: str | None = None
    hour: str | None = None
    issued: str | None = None
    """The column of issue times, or `none` to read the file without them."""
    series: dict[str, str] = {}
    """Column by series name."""
    units: dict[str, str] = {}
    """Unit by series name."""
    timezone: str | None = None
    date_format: str | None = None
    period_end: bool = False
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    zone: str | None = None
    where: dict[str, list[str]] = {}
    """The values of the rows to keep, by column."""


@dataclass(frozen=True)
class Curve:
    """One series of one file, in the market's unit, sorted and without empty values.

    `starts` are UTC. `minutes` is 15, 30 or 60 for each period. `repairs` is empty where the value is the
    file's own, and otherwise the quality that it will carry.
    """

    series: str
    starts: Times
    minutes: Integers
    values: Floats
    repairs: NDArray[np.object_]
    issued: Times | None = None
    """When each value became available, in UTC, or NaT. With these, a period may occur once for each issue."""
    unit_assumed: bool = False
    """Neither the file nor the user stated the unit, so the values were taken to be in the series' own."""

    def take(self, rows: Integers) -> Self:
        issued = None if self.issued is None else self.issued[rows]
        starts, minutes, values, repairs = self.starts[rows], self.minutes[rows], self.values[rows], self.repairs[rows]
        return replace(self, starts=starts, minutes=minutes, values=values, repairs=repairs, issued=issued)


@dataclass(frozen=True)
class Reading:
    source: str
    """Who measured or published the values. Series from different sources may differ in level."""
    layout: str
    curves: list[Curve]
    stated_licence: str = ""
    tables: list[TableLayout] = field(default_factory=list)
    """How the general reader took the file. `layout` says the same in words."""

    @property
    def licence(self) -> str:
        """As the file states it, or else as its source does."""
        return self.stated_licence or (TERMS[self.source].licence if self.source in TERMS else "")


class NoDataError(InputError):
    """A well-formed file or reply without values. From a service, that means "not published yet"."""


class OtherTableError(InputError):
    """A table that holds something else than what is wanted. Another table of the same file may hold that."""


@dataclass(frozen=True)
class Context:
    """The market that a file is read for. Readers add to `notes` whatever the user should know."""

    market: Market
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """The choices that a reader made, for the layout."""
    heeded: set[str] = field(default_factory=set)
    """The options that had a say."""

    def for_a_trial(self) -> Self:
        """For a reading that may be thrown away, with all that it had to say."""
        return replace(self, notes=[], remarks=list(self.remarks), heeded=set(self.heeded))

    def adopt(self, trial: "Context") -> None:
        self.notes.extend(trial.notes)
        self.heeded.update(trial.heeded)

    @property
    def custom(self) -> bool:
        return self.market.name not in PRESETS

    def zone(self, operator: str, offered: Iterable[str], code: Callable[[str], str] = str) -> str:
        """Which of a file's zones is the market's. `code` turns the file's spelling into the operator's code."""
        zones = list(dict.fromkeys(offered))
        self.heeded.add("zone")
        own = self.options.zone or self.market.zones.get(operator)
        if own is None and self.custom and len(zones) == 1:
            return zones[0]
        for zone in zones:
            if own is not None and plain(code(zone)) == plain(code(own)):
                return zone
        if own is None and self.custom:
            raise InputError(f"holds the zones {listed(zones)}. Name one with --zone.")
        homes = [name for zone in zones for name in markets_of(operator, code(zone))]
        mend = f"Import it into {listed(homes, 'or')}." if homes else "Import it into a market of its own."
        wanted = self.options.zone or self.market.name + (f" ({own})" if own else "")
        raise InputError(f"holds data for {listed(zones)}, not for {wanted}. {mend}")


def markets_of(operator: str, code: str) -> list[str]:
    """The presets that have this code at an operator."""
    return [name for name, preset in PRESETS.items() if preset.get("zones", {}).get(operator) == code]
