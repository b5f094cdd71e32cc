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

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History


@dataclass(frozen=True)
class LaggedSeries:
    lag: int
    values: Floats
    """(rows, 24): row D holds day D - lag, with stand-ins for gaps. NaN before the series starts."""
    real: NDArray[np.bool_]
    """(rows,): the row needed no stand-in."""

    @cached_property
    def _real_so_far(self) -> NDArray[np.int64]:
        return np.concatenate([[0], np.cumsum(self.real)])

    @cached_property
    def first_row(self) -> int:
        """The first row with values; past the end if there is none."""
        return int(self.real.argmax()) if self.real.any() else len(self.real)

    def real_rows(self, start: int, end: int) -> int:
        """How many of the rows `start` to `end`, both included, needed no stand-in."""
        size = len(self.real)
        return int(self._real_so_far[min(max(end + 1, 0), size)] - self._real_so_far[min(max(start, 0), size)])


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

    def with_members(self, forecasts: Mapping[str, Mapping[date, Floats]]) -> Self:
        members = {name: np.full((len(self), 24), np.nan) for name in forecasts}
        for name, by_day in forecasts.items():
            for day, values in by_day.items():
                if 0 <= self.row(day) < len(self):
                    members[name][self.row(day)] = values
        return replace(self, members=members)

    def first_row_in_view(self, day: date, memory: int, inputs: tuple[str, ...] = ()) -> int:
        starts = [self.inputs[name].first_row for name in inputs]
        return max(self.row(day) - memory, self.target.first_row - self.target.lag, 0, *starts)

    def view(self, day: date, memory: int, inputs: tuple[str, ...] = (), quarter_hours: bool = False) -> History:
        """At most `memory` days before `day`, as known at its gate closure; fewer if a series starts later."""
        start, end = self.first_row_in_view(day, memory, inputs), self.row(day)
        ahead = slice(start, end + 1)
        # A measured target, such as a plant's output, is not known for D-1: its newest day stands in.
        wanted = np.arange(start, end) + self.target.lag
        past = np.minimum(wanted, end)
        quarters = None
        if quarter_hours and self.clears_in_quarter_hours[end]:
            quarters = np.full((len(past), 96), np.nan) if self.quarter_hours is None else self.quarter_hours[past]
        return History(
            day=day,
            prices=_sealed(self.target.values[past]),
            observed=_sealed(self.target.real[past] & (wanted <= end)),
            weekday=_sealed((np.arange(start, end + 1) + self.first_day.weekday()) % 7),
            holiday=_sealed(self.holiday[ahead]),
            before_holiday=_sealed(self.before_holiday[ahead]),
            inputs={name: _sealed(self.inputs[name].values[ahead]) for name in inputs},
            lags={name: self.inputs[name].lag for name in inputs},
            members={name: _sealed(values[ahead]) for name, values in self.members.items()},
            quarter_hours=None if quarters is None else _sealed(quarters),
        )


def _sealed(values: NDArray[Any]) -> NDArray[Any]:
    """A read-only copy. A slice would keep the later rows reachable through its `base`."""
    copy = values.copy() if values.base is not None else values
    copy.flags.writeable = False
    return copy
