"""Looking back over days, and along the hours of a day.

A forecast builds one row of predictors, so the number of NumPy calls sets its cost, and not the size of the arrays.
Hence the plain forms of `median` and `weighted`, which take a tenth of the time of `np.median` and `np.average`.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats, Integers

WARM_UP_DAYS = 7
"""The first days of a history lack their lags and get no predictors."""

LOOK_BACK_DAYS = 42
"""No predictor reads further back than this."""

HOURS = np.arange(24)

_HOUR_BEFORE, _HOUR_AFTER = np.maximum(HOURS - 1, 0), np.minimum(HOURS + 1, 23)


def newest_first(values: NDArray[Any], days: int) -> NDArray[Any]:
    """(len(values) - days + 1, days, ...): each run of `days` consecutive rows, turned round."""
    return values[_runs(len(values), days)]


@cache
def _runs(rows: int, days: int) -> Integers:
    return np.arange(days - 1, rows)[:, None] - np.arange(days)


def weighted(weights: Floats, profiles: Floats) -> Floats:
    """(n, 24): the sum of the newest of the (n, days, 24) `profiles`, as many as there are `weights` in a row."""
    return (weights[..., None, :] @ profiles[:, : weights.shape[-1]])[:, 0]


@cache
def fading(days: int, fading_days: float) -> Floats:
    """(days,) weights that sum to 1 and fall by the factor e every `fading_days`."""
    weights = np.exp(-np.arange(days) / fading_days)
    return weights / weights.sum()


def mean(values: Floats, axis: int = -1) -> Floats:
    return np.add.reduce(values, axis) / values.shape[axis]


def median(values: Floats) -> Floats:
    """Along the last axis."""
    ranked, count = np.sort(values), values.shape[-1]
    return (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2


def hour_before(profile: Floats) -> Floats:
    """Each hour gets the value of the hour before it on the same day; the first keeps its own."""
    return profile.take(_HOUR_BEFORE, axis=-1)


def hour_after(profile: Floats) -> Floats:
    return profile.take(_HOUR_AFTER, axis=-1)


def bend(profile: Floats) -> Floats:
    """The second difference along the hours."""
    return hour_before(profile) + hour_after(profile) - 2 * profile


def blocks(profile: Floats, hours: int) -> Floats:
    """The mean of each block of `hours`."""
    return mean(profile.reshape(*profile.shape[:-1], -1, hours))


def side_by_side(*columns: NDArray[Any]) -> Floats:
    """(n, columns) for columns of (n,) each."""
    return np.array(columns, dtype=float).T
