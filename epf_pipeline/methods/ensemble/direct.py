"""The later days' own model, which corrects what the members reach by being fed their own forecasts.

Members learn to forecast tomorrow, and tomorrow is much like today. Fed their own forecasts, they carry today's level
and shape through the whole week, while real prices drift back and the season moves on. So each lead also gets a direct
forecast, from its kind of day, its expected inputs and the last weeks' prices, and moves towards it. It also moves as
prices did at this time of earlier years.

The shares are median regressions on 22 zones in 2023 and 2024. Relearning them from a market's own last months did
worse, since those hold only a few spells of weather.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.features.predictors.one_offs import without_one_offs
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.seasons import seasonal_move

_SHARES = {
    "level": (0.11, 0.35),
    "way back": (0.04, 0.04),
    "shape": (0.07, 0.07),
    "trend of the shape": (0.16, 0.22),
    "skew": (0.05, 0.07),
    "below zero": (0.65, 0.65),
    "season's level": (0.11, 0.22),
    "season's shape": (0.16, 0.26),
}
"""How much of each of `DirectModel.moves` is made on day 2 and on day 7. The days between are interpolated."""

_SPREAD_DAYS, _BEND = 60, 0.5
"""Prices are linear within so many mean deviations of the median of so many days, and logarithmic beyond."""

_WEEK_HALF_LIFE, _SLOPE_HALF_LIFE = 7, 60
_NEWEST_HALF_LIFE, _SHAPE_HALF_LIFE, _LEVEL_HALF_LIFE, _MONTH_HALF_LIFE, _SEASON_HALF_LIFE = 2, 8, 20, 30, 200

_RIDGE = 0.5
"""About two days of evidence that a column does not matter."""

_TINY = 1e-9


class DirectModel:
    """A regression of each hour on its day's kind and inputs, whose intercepts follow the last weeks.

    It measures prices as z = asinh((price - centre) / spread), in which a spike counts for little. A day's level is
    its mean z, and its shape is the rest.
    """

    def __init__(self, first: Lead) -> None:
        history, actual = first.history, first.actual.copy()
        prices = without_one_offs(history.prices[None, ::-1])[0, ::-1]
        np.copyto(actual[:-1], prices, where=history.observed[:, None])
        self.centre = np.median(prices[-_SPREAD_DAYS:])
        self.deviation = np.abs(prices[-_SPREAD_DAYS:] - self.centre).mean() + _TINY
        self.units = {name: _unit(values.mean(axis=1)) for name, values in first.inputs.items()}

        x, z = self._columns(first), self._z(actual)
        self.slopes = _slopes(x, z)
        rest = z - x @ self.slopes
        self.usual, self.recent = first.so_far(rest, _LEVEL_HALF_LIFE), first.so_far(rest, _SHAPE_HALF_LIFE)
        self.trend = _shape(self.usual - first.so_far(rest, _SEASON_HALF_LIFE))
        moves = rest - mean_so_far(rest, _LEVEL_HALF_LIFE, delay=0)
        squares = moves**2
        cubes = first.so_far(squares * moves, _MONTH_HALF_LIFE)
        self.skew = _shape(cubes / (first.so_far(squares, _MONTH_HALF_LIFE) + _TINY))

        unexplained = _level(actual) - x @ _slopes(x, _level(actual))
        self.way_back = first.so_far(unexplained, _MONTH_HALF_LIFE) - first.so_far(unexplained, _NEWEST_HALF_LIFE)

        # Only the last row gets the season's move. The others serve to measure errors, which it hardly changes.
        self.season = np.zeros_like(z)
        self.season[-1] = seasonal_move(history)
        # The first rows have no earlier prices, and so no direct forecast.
        self.has_record = first.known_days(first.actual)[:, None] > 0

    def corrected(self, points: Floats, lead: Lead) -> Floats:
        """(n + 1, 24) for the members' (n + 1, 24) `points`."""
        moves, along = self.moves(points, lead), (lead.days_ahead - 2) / 5
        move = sum((early + along * (late - early)) * moves[name] for name, (early, late) in _SHARES.items())
        return points + self.has_record * move

    def moves(self, points: Floats, lead: Lead) -> dict[str, Floats]:
        """In units of price; each is (n + 1, 24) or (n + 1, 1)."""
        z, explained = self._z(points), self._columns(lead) @ self.slopes
        squares = (points - self.centre) ** 2
        per_z, per_season = (np.sqrt(squares + (bend * self.deviation) ** 2) for bend in (_BEND, 1))  # sinh's slopes
        recent = self.recent + explained
        return {
            "level": _level(per_z) * _level(self.usual + explained - z),
            "way back": self.way_back,
            "shape": per_z * _shape(recent - z),
            "trend of the shape": per_z * self.trend,
            # The median of an hour that spikes lies below its mean.
            "skew": -per_z * self.skew,
            # Days ahead, a price below zero is unlikely to be the median, unless it is the rule at that hour.
            "below zero": per_z * np.maximum(np.minimum(self._z(np.zeros(1)), recent) - z, 0),
            "season's level": per_season * _level(self.season),
            "season's shape": per_season * _shape(self.season),
        }

    def _z(self, prices: Floats) -> Floats:
        return np.arcsinh((prices - self.centre) / (_BEND * self.deviation))

    def _columns(self, lead: Lead) -> Floats:
        sunday = lead.holiday | (lead.weekday == 6)
        inputs = [(lead.inputs[name].mean(axis=1) - mean) / size for name, (mean, size) in self.units.items()]
        return np.nan_to_num(np.column_stack([sunday, lead.day_off & ~sunday, *inputs]).astype(float))


def _level(days: Floats) -> Floats:
    return days.mean(axis=1, keepdims=True)


def _shape(days: Floats) -> Floats:
    return days - _level(days)


def _unit(values: Floats) -> tuple[float, float]:
    """The mean, and two standard deviations, which gives an input about the spread of a flag."""
    known = values[~np.isnan(values)]
    moves = len(known) > 0 and known.std() > _TINY * np.abs(known).max()
    return (known.mean(), 2 * known.std()) if moves else (0.0, np.inf)


def _slopes(x: Floats, y: Floats) -> Floats:
    """(k, m) for (n, k) and (n, m). They are learned from the moves against the last week, and so not from a trend."""
    count = x.shape[1]
    rows = np.where(np.isnan(y[:, :1]), np.nan, np.column_stack([x, y]))
    moves = np.nan_to_num(rows - mean_so_far(rows, _WEEK_HALF_LIFE, delay=0))
    weighted = moves[:, :count].T * np.exp2(-np.arange(len(y))[::-1] / _SLOPE_HALF_LIFE)
    gram = weighted @ moves[:, :count] + _RIDGE * np.eye(count)
    return np.asarray(np.linalg.solve(gram, weighted @ moves[:, count:]))
