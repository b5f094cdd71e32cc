"""What the predictors of some days look like, and the scale on which they measure prices.

Each delivery day has its own level and scale, taken from the weeks before it, and the prices that it reads and
the prices to be forecast all become z = asinh((price - level) / scale). A calm day at 30 and a crisis day at 300
then teach the same lesson.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Flags, Floats, Integers, Singles

_BEND = 1.5
"""z is linear up to about so many scales from the level, and logarithmic beyond. Tuned."""

_Z_LIMIT = 6.0
"""About 40 scales from the level. It keeps a wild forecast finite on its way back through sinh."""

NO_INPUT = -1


@dataclass(frozen=True)
class Scaled:
    """The level and scale of each of `n` days."""

    level: Floats
    """(n, 1), per MWh."""
    scale: Floats
    """(n, 1), per MWh."""

    def z(self, prices: Floats) -> Floats:
        """(n, ...) prices in the level and scale of their row."""
        scaled = (prices.reshape(len(prices), -1) - self.level) / (_BEND * self.scale)
        return (_BEND * np.arcsinh(scaled)).clip(-_Z_LIMIT, _Z_LIMIT).reshape(prices.shape)

    def forecast(self, z: NDArray[Any]) -> Floats:
        """The last day's (24,) prices for its forecast `z`."""
        return self.level[-1] + _BEND * self.scale[-1] * np.sinh(z.clip(-_Z_LIMIT, _Z_LIMIT) / _BEND)


@dataclass(frozen=True)
class Layout:
    """What the columns of some predictors are."""

    profiles: int
    """So many of the first hourly columns are curves whose whole shape matters to every hour."""
    kriged: int
    """The hourly column that holds the kriged forecast."""
    hourly_inputs: Integers
    """For each hourly column, the input in whose unit it is measured, or `NO_INPUT`."""
    daily_inputs: Integers


@dataclass(frozen=True)
class Predictors(Scaled):
    """A row for each of `n` days. The columns of an input are NaN on the days that lack it."""

    days: Integers
    """(n,): ordinals."""
    hourly: Singles
    """(n, 24, columns)"""
    daily: Singles
    """(n, columns): what holds for the whole day."""
    layout: Layout

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_DAY}
        return replace(parts[0], **arrays)

    def take(self, rows: Flags) -> Self:
        return self if rows.all() else replace(self, **{name: getattr(self, name)[rows] for name in _BY_DAY})

    def in_units(self, spreads: Sequence[float]) -> Self:
        """With the columns of each input divided by its spread."""
        gains: Singles = np.reciprocal([*spreads, 1], dtype=np.float32)  # NO_INPUT finds the last
        hourly, daily = self.hourly * gains[self.layout.hourly_inputs], self.daily * gains[self.layout.daily_inputs]
        return replace(self, hourly=hourly, daily=daily)

    def by_hour(self) -> Singles:
        """(n, 24, columns): the hourly columns, and then the daily ones in every hour."""
        return np.concatenate([self.hourly, self.daily[:, None].repeat(24, axis=1)], axis=2)


_BY_DAY = ("level", "scale", "days", "hourly", "daily")


@dataclass(frozen=True)
class Draft(Scaled):
    """Predictors by name, while each subject adds its own. A key `(input, name)` is in the unit of that input."""

    profiles: dict[Any, Floats] = field(default_factory=dict)
    """(n, 24) each: the curves whose whole shape matters to every hour."""
    details: dict[Any, Floats] = field(default_factory=dict)
    """(n, 24) each: what matters to its own hour only."""
    context: dict[Any, Floats] = field(default_factory=dict)
    """(n, columns) each: what holds for the whole day."""

    def finished(self, days: Integers) -> Predictors:
        by_hour = self.profiles | self.details
        hourly = np.array([*by_hour.values()], np.float32).transpose(1, 2, 0).copy()
        daily = np.concatenate([*self.context.values()], axis=1, dtype=np.float32)
        widths = [values.shape[1] for values in self.context.values()]
        kriged = list(by_hour).index("kriged")
        layout = Layout(len(self.profiles), kriged, _inputs_of(by_hour), _inputs_of(self.context).repeat(widths))
        return Predictors(self.level, self.scale, days, hourly, daily, layout)


def _inputs_of(columns: dict[Any, Floats]) -> Integers:
    return np.array([key[0] if isinstance(key, tuple) else NO_INPUT for key in columns])
