"""The later days' own model, which corrects what the members reach by being fed their own forecasts.

Members learn to forecast tomorrow, and tomorrow is much like today. Fed their own forecasts, they carry today's level
through the whole week, while real prices drift back. So each lead also gets a direct forecast of its level, from its
kind of day, its expected inputs and the last weeks' prices, and moves towards it.

The constants were chosen on nine zones in 2023 and 2024. Relearning the shares from a market's own last months did
worse, since those hold only a few spells of weather.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.methods.ensemble.lead import Lead

_DIRECT_SHARE_PER_DAY = 0.04
"""The direct forecast's share grows by this with each day after the first."""

_REVERSION = 0.1
"""The share of the newest days' unexplained gap to the month's prices that closes beyond what the members expect."""

_SPREAD_DAYS, _BEND = 60, 0.5
"""A level is linear within so many mean deviations of the median of so many days, and logarithmic beyond."""

_WEEK_HALF_LIFE, _SLOPE_HALF_LIFE, _INTERCEPT_HALF_LIFE = 7, 60, 20
_MONTH_HALF_LIFE, _NEWEST_HALF_LIFE = 30, 2

_RIDGE = 0.5
"""About two days of evidence that a column does not matter."""

_TINY = 1e-9


class DirectModel:
    """A regression of each day's level on its kind and its inputs, whose intercept follows the last weeks.

    A level is the day's mean of asinh((price - centre) / spread), in which a spike counts for little.
    """

    def __init__(self, first: Lead) -> None:
        recent = first.history.prices[-_SPREAD_DAYS:]
        self.centre = np.median(recent)
        self.spread = _BEND * np.abs(recent - self.centre).mean() + _TINY
        self.units = {name: _unit(values.mean(axis=1)) for name, values in first.inputs.items()}

        x, levels = self._columns(first), self._level(first.actual)
        self.slopes = _slopes(x, levels)
        self.intercept = first.so_far(levels - x @ self.slopes, _INTERCEPT_HALF_LIFE)

        prices = first.actual.mean(axis=1, keepdims=True)
        unexplained = prices - x @ _slopes(x, prices)
        self.way_back = first.so_far(unexplained, _MONTH_HALF_LIFE) - first.so_far(unexplained, _NEWEST_HALF_LIFE)

        # The first rows have no earlier prices, and so no direct forecast.
        self.has_record = first.known_days(first.actual)[:, None] > 0

    def corrected(self, points: Floats, lead: Lead) -> Floats:
        """(n + 1, 24) for the members' (n + 1, 24) `points`."""
        gap = self.intercept + self._columns(lead) @ self.slopes - self._level(points)
        per_level = np.hypot(self.spread, points - self.centre).mean(axis=1, keepdims=True)  # the slope of sinh
        share = _DIRECT_SHARE_PER_DAY * (lead.days_ahead - 1) * self.has_record
        return points + share * per_level * gap + _REVERSION * self.way_back

    def _level(self, prices: Floats) -> Floats:
        return np.arcsinh((prices - self.centre) / self.spread).mean(axis=1, keepdims=True)

    def _columns(self, lead: Lead) -> Floats:
        sunday = lead.holiday | (lead.weekday == 6)
        inputs = [(lead.inputs[name].mean(axis=1) - mean) / size for name, (mean, size) in self.units.items()]
        return np.nan_to_num(np.column_stack([sunday, lead.day_off & ~sunday, *inputs]).astype(float))


def _unit(values: Floats) -> tuple[float, float]:
    """The mean, and two standard deviations, which gives an input about the spread of a flag."""
    known = values[~np.isnan(values)]
    moves = len(known) > 0 and known.std() > _TINY * np.abs(known).max()
    return (known.mean(), 2 * known.std()) if moves else (0.0, np.inf)


def _slopes(x: Floats, y: Floats) -> Floats:
    """(k, 1) for (n, k) and (n, 1). They are learned from the moves against the last week, and so not from a trend."""
    rows = np.where(np.isnan(y), np.nan, np.column_stack([x, y]))
    moves = np.nan_to_num(rows - mean_so_far(rows, _WEEK_HALF_LIFE, delay=0))
    weighted = moves[:, :-1].T * np.exp2(-np.arange(len(y))[::-1] / _SLOPE_HALF_LIFE)
    gram = weighted @ moves[:, :-1] + _RIDGE * np.eye(x.shape[1])
    return np.asarray(np.linalg.solve(gram, weighted @ moves[:, -1:]))
