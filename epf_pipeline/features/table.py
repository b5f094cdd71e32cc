"""The lagged feature table: a row per delivery day, holding the newest day of each series known at its auction.

Row D has the prices of D-1, the load forecast for D, the temperature of D-2, and so on. Deeper lags are
earlier rows. So cutting the table after row D is all that the no-look-ahead rule needs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Flags, Floats
from epf_pipeline.features.history import NO_LIMITS, History, LaterDays
from epf_pipeline.features.plausibility import Flaw
from epf_pipeline.markets.series import MOST_DAYS_AHEAD

AS_ISSUED = "@issued"
"""Ends the key of an input's second form: its values for the delivery day, known early through their issue times."""

EARLIER_DAYS = 3 * 365 + 30
"""How far back an ensemble's outlook reads prices, to see how the season went in earlier years."""


def series_name(key: str) -> str:
    return key.removesuffix(AS_ISSUED)


@dataclass(frozen=True)
class AtGate:
    """A series as it stood at each row's own gate closure, where more becomes known `days` later."""

    days: int
    values: Floats
    real: Flags


@dataclass(frozen=True)
class LaggedSeries:
    lag: int
    values: Floats
    """(rows, 24): row D holds day D - lag, with stand-ins for gaps. NaN before the series starts."""
    real: Flags
    """(rows,): the row needed no stand-in."""
    at_gate: AtGate | None = None
    """If set, it holds for the newest rows of every view, since `values` and `real` are not yet known there."""
    later: Floats | None = None
    """(rows, 6, 24): the six days after D as issued before D's gate closure, NaN where there is no issue."""
    flaws: Mapping[int, Flaw] = field(default_factory=dict)
    """The rows whose values had come by their gate closure, and were set aside."""
    old_issues: Mapping[int, int] = field(default_factory=dict)
    """The rows that hold an issue which is older than usual, with its age at gate closure in hours."""

    @cached_property
    def _real_so_far(self) -> list[int]:
        return [0, *np.cumsum(self.real).tolist()]

    @cached_property
    def first_row(self) -> int:
        """The first row with values; past the end if there is none."""
        return int(self.real.argmax()) if self.real.any() else len(self.real)

    @cached_property
    def first_known_row(self) -> int:
        """As `first_row`, but a form that is known through issues begins with the first of them."""
        real = self.real if self.at_gate is None else self.at_gate.real
        return int(real.argmax()) if real.any() else len(real)

    def real_rows(self, start: int, end: int) -> int:
        """How many of the rows `start` to `end`, both included, needed no stand-in, as known at the gate of `end`."""
        size, fresh = len(self.real), 0
        if self.at_gate is not None:
            newest = max(start, end + 1 - self.at_gate.days)
            fresh, end = int(self.at_gate.real[max(newest, 0) : max(end + 1, 0)].sum()), newest - 1
        return fresh + self._real_so_far[min(max(end + 1, 0), size)] - self._real_so_far[min(max(start, 0), size)]

    def rows(self, start: int, end: int) -> Floats:
        """A copy of the rows `start` to `end`, as known at `end`'s gate. Before it starts, its first week repeats."""
        values = self.values[start : end + 1].copy()
        if self.at_gate is not None:
            newest = min(self.at_gate.days, len(values))
            values[-newest:] = self.at_gate.values[end + 1 - newest : end + 1]
        if (absent := self.first_row - start) > 0:
            values[:absent] = values[absent + np.arange(-absent, 0) % min(7, len(values) - absent)]
        return values

    def stand_ins(self, start: int, end: int) -> Flags:
        """Which of those `rows` are not the series' own."""
        real = self.real[start : end + 1].copy()
        if self.at_gate is not None:
            newest = min(self.at_gate.days, len(real))
            real[-newest:] = self.at_gate.real[end + 1 - newest : end + 1]
        return ~real


@dataclass(frozen=True)
class FeatureTable:
    first_day: date
    origin: date
    """Where the training period of static models starts."""
    target_name: str
    target: LaggedSeries
    inputs: dict[str, LaggedSeries]
    holiday: NDArray[np.bool_]
    before_holiday: NDArray[np.bool_]
    clears_in_quarter_hours: NDArray[np.bool_]
    quarter_hours: Floats | None = None
    """(rows, 96), lagged like the target, NaN where unknown."""
    members: dict[str, Floats] = field(default_factory=dict)
    """(rows, 24): row D holds a member's forecast for D."""
    later_members: dict[str, Floats] = field(default_factory=dict)
    """(rows, 6, 24): row D holds a member's outlook for the six days after D."""
    member_bands: dict[str, Floats] = field(default_factory=dict)
    """(rows, 7, 24, levels) for each member with quantiles of its own: row D holds those of D and the days after."""
    limits: tuple[float, float] = NO_LIMITS

    def __len__(self) -> int:
        return len(self.holiday)

    def row(self, day: date) -> int:
        return (day - self.first_day).days

    def day(self, row: int) -> date:
        return self.first_day + timedelta(days=row)

    @property
    def last_known_day(self) -> date:
        """The newest day whose target values are complete."""
        return self.day(int(np.flatnonzero(self.target.real).max(initial=0)) - self.target.lag)

    def with_members(
        self, forecasts: Mapping[str, Mapping[date, Floats]], bands: Mapping[str, Mapping[date, Floats]] | None = None
    ) -> Self:
        """Each member's forecasts by day: (24,), or (days ahead, 24) with its outlook; and its (days ahead, 24, 7)."""

        def on_rows(by_day: Mapping[date, Floats], *shape: int) -> Floats:
            grid = np.full((len(self), MOST_DAYS_AHEAD, *shape), np.nan)
            for day, values in by_day.items():
                if 0 <= self.row(day) < len(self):
                    days = values.reshape(-1, *shape)
                    grid[self.row(day), : len(days)] = days
            return grid

        grids = {name: on_rows(by_day, 24) for name, by_day in forecasts.items()}
        return replace(
            self,
            members={name: grid[:, 0] for name, grid in grids.items()},
            later_members={name: grid[:, 1:] for name, grid in grids.items()},
            member_bands={name: on_rows(by_day, 24, 7) for name, by_day in (bands or {}).items() if by_day},
        )

    def first_row_in_view(self, day: date, memory: int, inputs: tuple[str, ...] = ()) -> int:
        starts = [self.inputs[name].first_row for name in inputs]
        return max(self.row(day) - memory, self.target.first_row - self.target.lag, 0, *starts)

    def view(
        self,
        day: date,
        memory: int,
        inputs: tuple[str, ...] = (),
        quarter_hours: bool = False,
        young_inputs: bool = False,
        days_ahead: int = 1,
    ) -> History:
        """At most `memory` days before `day`, as known at its gate closure.

        An input that starts later shortens the view, unless the method takes `young_inputs`.
        """
        start, end = self.first_row_in_view(day, memory, () if young_inputs else inputs), self.row(day)
        ahead = slice(start, end + 1)
        # A measured target, such as a plant's output, is not known for D-1: its newest day stands in.
        wanted = np.arange(start, end) + self.target.lag
        past = np.minimum(wanted, end)
        quarters = None
        if quarter_hours and self.clears_in_quarter_hours[end]:
            quarters = np.full((len(past), 96), np.nan) if self.quarter_hours is None else self.quarter_hours[past]
        read = {series_name(key): self.inputs[key] for key in inputs}
        return History(
            day=day,
            prices=_sealed(self.target.values[past]),
            observed=_sealed(self.target.real[past] & (wanted <= end)),
            weekday=_sealed((np.arange(start, end + 1) + self.first_day.weekday()) % 7),
            holiday=_sealed(self.holiday[ahead]),
            before_holiday=_sealed(self.before_holiday[ahead]),
            inputs={name: _sealed(series.rows(start, end)) for name, series in read.items()},
            lags={name: series.lag for name, series in read.items()},
            members={name: _sealed(values[ahead]) for name, values in self.members.items()},
            quarter_hours=None if quarters is None else _sealed(quarters),
            input_starts={name: s.first_row - start for name, s in read.items() if s.first_row > start},
            later=self._later(ahead, read, days_ahead - 1) if days_ahead > 1 else None,
            stand_ins={name: _sealed(gaps) for name, s in read.items() if (gaps := s.stand_ins(start, end)).any()},
            limits=self.limits,
            member_bands={name: _sealed(bands[end, :days_ahead]) for name, bands in self.member_bands.items()},
        )

    def _later(self, rows: slice, inputs: dict[str, LaggedSeries], days: int) -> LaterDays:
        after = slice(rows.stop, rows.stop + days)
        earlier = slice(max(rows.stop - EARLIER_DAYS, 0) if self.members else rows.stop, rows.stop)
        return LaterDays(
            holiday=_sealed(self.holiday[after]),
            before_holiday=_sealed(self.before_holiday[after]),
            inputs={name: _sealed(s.later[rows, :days]) for name, s in inputs.items() if s.later is not None},
            members={name: _sealed(values[rows, :days]) for name, values in self.later_members.items()},
            earlier_prices=_sealed(np.where(self.target.real[earlier, None], self.target.values[earlier], np.nan)),
        )


def _sealed(values: NDArray[Any]) -> NDArray[Any]:
    """A read-only copy. A slice would keep the later rows reachable through its `base`."""
    copy = values.copy() if values.base is not None else values
    copy.flags.writeable = False
    return copy
