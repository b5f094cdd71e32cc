"""Looking back over days, and along the hours of a day."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats

WARM_UP_DAYS = 7
"""The first days of a history lack their lags and get no predictors."""

LOOK_BACK_DAYS = 42
"""No predictor reads further back than this."""

HOURS = np.arange(24)


def days_before(values: NDArray[Any], rows: NDArray[np.int64], days: int) -> NDArray[Any]:
    """(rows, days, ...): the days before each row, newest first. The first week stands in for the weeks before it."""
    earlier = rows[:, None] - np.arange(1, days + 1)
    return values[np.where(earlier < 0, earlier % 7, earlier)]


def with_days_before(values: Floats, rows: NDArray[np.int64], days: int) -> Floats:
    """(rows, 1 + days, ...)"""
    return np.concatenate([values[rows, None], days_before(values, rows, days)], axis=1)


def fading_mean(profiles: Floats, days: float) -> Floats:
    """(n, 24) for (n, days, 24), newest first: a day's weight falls by the factor e every `days`."""
    return np.average(profiles, axis=1, weights=np.exp(-np.arange(profiles.shape[1]) / days))


def shift(profile: Floats, hours: int) -> Floats:
    """Each hour gets the value of `hours` earlier on the same day."""
    return profile[:, np.clip(HOURS - hours, 0, 23)]


def bend(profile: Floats) -> Floats:
    """The second difference along the hours."""
    return shift(profile, 1) + shift(profile, -1) - 2 * profile


def blocks(profile: Floats, hours: int) -> Floats:
    """The mean of each block of `hours`."""
    return profile.reshape(len(profile), -1, hours).mean(axis=2)
