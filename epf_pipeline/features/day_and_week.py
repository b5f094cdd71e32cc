"""A row per day whose inputs are the prices of the day before and of a week before, for the networks that read them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History

Scaling = Literal["last_week", "none"]

WEEK = 7
_LIMIT = 4.0
"""asinh of 27 spreads. A spike, or the end of a week of constant prices, must not outweigh a year of days."""


@dataclass(frozen=True)
class DayAndWeek:
    """`m` past days and the delivery day.

    Scaled by `last_week`, a price p of row d is asinh((p - level) / spread), with the mean and the mean absolute
    deviation of the seven days before d. A model then carries over to price levels that it has never seen.
    """

    inputs: Floats
    """(m + 1, 48): p[d-1], then p[d-7]."""
    targets: Floats
    """(m, 24)"""
    trains: NDArray[np.bool_]
    """(m,): the rows to learn from. Stand-ins are left out, unless there is nothing else."""
    scaling: Scaling
    level: Floats
    """(m + 1, 1)"""
    spread: Floats
    """(m + 1, 1)"""

    def prices(self, outputs: Floats) -> Floats:
        """Undoes the scaling of (k, 24) outputs, which belong to the last k rows."""
        if self.scaling == "none":
            return outputs
        last = slice(-len(outputs), None)
        return self.level[last] + self.spread[last] * np.sinh(np.clip(outputs, -_LIMIT, _LIMIT))


def day_and_week(history: History, scaling: Scaling, rows: int | None = None) -> DayAndWeek:
    """Every day with a week before it, or only the last `rows` of them, the delivery day included."""
    start = 0 if rows is None else max(0, len(history) - WEEK - rows + 1)
    prices, observed = history.prices[start:], history.observed[start + WEEK :]
    inputs, targets = np.hstack([prices[WEEK - 1 :], prices[: 1 - WEEK]]), prices[WEEK:]
    weeks = sliding_window_view(prices.ravel(), WEEK * 24)[::24]
    level = weeks.mean(axis=1, keepdims=True)
    spread = np.maximum(np.abs(weeks - level).mean(axis=1, keepdims=True), 1e-3 * np.abs(level) + 1e-9)
    if scaling == "last_week":
        inputs = np.clip(np.arcsinh((inputs - level) / spread), -_LIMIT, _LIMIT)
        targets = np.clip(np.arcsinh((targets - level[:-1]) / spread[:-1]), -_LIMIT, _LIMIT)
    return DayAndWeek(inputs, targets, observed if observed.any() else ~observed, scaling, level, spread)
