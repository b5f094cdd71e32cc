"""Prices gather where the supply curve is flat, such as at zero. A forecast near such a level is moved towards it.

The members' errors are smooth around their forecast, so they miss that the median lies on the plateau.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import sum_so_far
from epf_pipeline.methods.ensemble.lead import Lead

_STEPS = 200
_APART = np.abs(np.arange(_STEPS)[:, None] - np.arange(_STEPS))

_FAR = 100
"""In widths. Beyond, weights would underflow, which is slow."""

_TINY = 1e-9


class Plateaus:
    """For each row of a lead, the step from any price to the mean of the recent prices within about `width` of it."""

    def __init__(self, lead: Lead, width: float, half_life: float) -> None:
        lowest, highest = np.quantile(lead.history.prices, [0.005, 0.995])
        self.grid = np.linspace(lowest, highest + _TINY, _STEPS)
        rows, hours = np.nonzero((lead.actual >= lowest) & (lead.actual <= highest))
        cells = rows * _STEPS + np.rint(self._position(lead.actual[rows, hours])).astype(int)
        counts = np.bincount(cells, minlength=len(lead.actual) * _STEPS).reshape(-1, _STEPS)
        recent = sum_so_far(counts.astype(float), half_life, lead.days_ahead)

        steps = self.grid[:, None] - self.grid
        nearness = np.exp(-np.minimum(np.abs(steps[0]) / (width + _TINY), _FAR))[_APART]
        self.pulls = recent @ (nearness * steps) / (recent @ nearness + 1)
        """(n + 1, grid). The 1 is an hour of evidence for no step."""

    def pull(self, points: Floats) -> Floats:
        """(n + 1, 24) for (n + 1, 24). It is zero beyond the prices seen."""
        position = self._position(np.nan_to_num(points))
        below = np.minimum(position.astype(int), _STEPS - 2)
        lower, upper = (np.take_along_axis(self.pulls, below + step, axis=1) for step in (0, 1))
        inside = (points >= self.grid[0]) & (points <= self.grid[-1])
        return inside * (lower + (position - below) * (upper - lower))

    def _position(self, prices: Floats) -> Floats:
        return np.interp(prices, self.grid[[0, -1]], [0, _STEPS - 1])
