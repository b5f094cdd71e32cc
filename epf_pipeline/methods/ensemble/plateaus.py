"""Prices gather where the supply curve is flat, such as at zero. A forecast near such a level is moved towards it.

The members' errors are smooth around their forecast, so they miss that the median lies on the plateau.
"""

from functools import lru_cache

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import sum_so_far
from epf_pipeline.methods.ensemble.lead import Lead

_STEPS = 200
_APART = np.arange(_STEPS)[:, None] - np.arange(_STEPS)

_FAR = 100
"""In widths. Beyond, weights would underflow, which is slow."""

_TINY = 1e-9


class Plateaus:
    """For each row of a lead, the step from any price to the mean of the recent prices within about `width` of it."""

    def __init__(self, lead: Lead, width: float, half_life: float) -> None:
        lowest, highest = np.quantile(lead.history.prices, [0.005, 0.995])
        self.lowest, self.highest = lowest, highest + _TINY
        self.spacing = (highest - lowest + _TINY) / (_STEPS - 1)
        rows, hours = np.nonzero((lead.actual >= lowest) & (lead.actual <= highest))
        cells = rows * _STEPS + np.rint(self._position(lead.actual[rows, hours])).astype(int)
        reach = (width + _TINY) / self.spacing
        self.pulls = self.spacing * _pulls(cells.tobytes(), len(lead.actual), reach, half_life, lead.days_ahead)
        """(n + 1, steps): on a grid from the lowest price to the highest."""

    def pull(self, points: Floats) -> Floats:
        """(n + 1, 24) for (n + 1, 24). It is zero beyond the prices seen."""
        position = self._position(points)
        below = np.minimum(position.astype(int), _STEPS - 2)
        cells = below + _STEPS * np.arange(len(points))[:, None]
        lower, upper = self.pulls.take(cells), self.pulls.take(cells + 1)
        inside = (points >= self.lowest) & (points <= self.highest)
        return inside * (lower + (position - below) * (upper - lower))

    def _position(self, prices: Floats) -> Floats:
        return np.fmin(np.fmax((prices - self.lowest) / self.spacing, 0), _STEPS - 1)


@lru_cache(1)
def _pulls(cells: bytes, rows: int, width: float, half_life: float, delay: int) -> Floats:
    """In steps of the grid, as is `width`. It is kept, since the later days ask for the same as the first."""
    counts = np.bincount(np.frombuffer(cells, int), minlength=rows * _STEPS).reshape(rows, _STEPS)
    recent = sum_so_far(counts.astype(float), half_life, delay)
    nearness = np.exp(-np.minimum(np.arange(_STEPS) / width, _FAR))[np.abs(_APART)]
    return recent @ (nearness * _APART) / (recent @ nearness + 1)  # the 1 is an hour of evidence for no step
