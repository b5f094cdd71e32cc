"""What the predictors of some days look like, and the scale on which they measure prices.

Each delivery day has its own level and scale, taken from the weeks before it, and the prices that it reads and
the prices to be forecast all become z = asinh((price - level) / scale). A calm day at 30 and a crisis day at 300
then teach the same lesson.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats, Singles

_BEND = 1.5
"""z is linear up to about so many scales from the level, and logarithmic beyond. Tuned."""

_Z_LIMIT = 6.0
"""About 40 scales from the level. It keeps a wild forecast finite on its way back through sinh."""


@dataclass(frozen=True)
class Predictors:
    """A row for each of `n` consecutive days, the last of which is the delivery day."""

    days: NDArray[np.int64]
    """(n,): ordinals."""
    level: Floats
    """(n, 1), per MWh."""
    scale: Floats
    """(n, 1), per MWh."""
    prices: Floats
    """(n, 24): the day's own prices, which mean something only where `observed`."""
    observed: NDArray[np.bool_]
    """(n,)"""
    profiles: dict[str, Floats] = field(default_factory=dict)
    """(n, 24) each: the curves whose whole shape matters to every hour."""
    details: dict[str, Floats] = field(default_factory=dict)
    """(n, 24) each: what matters to its own hour only."""
    context: dict[str, Floats] = field(default_factory=dict)
    """(n, columns) each: what holds for the whole day."""

    def z(self, prices: Floats) -> Floats:
        """(n, ...) prices in the level and scale of their row."""
        shape = (-1,) + (1,) * (prices.ndim - 1)
        scaled = (prices - self.level.reshape(shape)) / (_BEND * self.scale.reshape(shape))
        return np.clip(_BEND * np.arcsinh(scaled), -_Z_LIMIT, _Z_LIMIT)

    def forecast(self, z: NDArray[Any]) -> Floats:
        """The delivery day's (24,) prices for its forecast `z`."""
        return self.level[-1] + _BEND * self.scale[-1] * np.sinh(np.clip(z, -_Z_LIMIT, _Z_LIMIT) / _BEND)

    @property
    def target(self) -> Singles:
        """(n, 24)"""
        return self.z(self.prices).astype(np.float32)

    def by_hour(self) -> Singles:
        """(n, 24, columns); the last `context_columns` are the same in every hour."""
        hourly = np.stack([*self.profiles.values(), *self.details.values()], axis=2, dtype=np.float32)
        daily = np.concatenate([*self.context.values()], axis=1, dtype=np.float32)
        return np.concatenate([hourly, np.broadcast_to(daily[:, None], (len(daily), 24, daily.shape[1]))], axis=2)

    @property
    def context_columns(self) -> int:
        return sum(values.shape[1] for values in self.context.values())
