"""Scores of a forecast: actual values first, forecasts second.

Arrays may have any shape and are paired by position. A pair with a NaN is left out. A score that is undefined,
because nothing is left or a denominator is zero, is NaN. Scores that are said to be in % run from 0 to 100 and up.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import InputError

_ZERO = 1e-9
"""Below this a denominator is rounding noise: four quarter-hours that cancel can average to 1e-18."""


def mae(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Mean absolute error."""
    y, f = _known(actual, forecast)
    return _mean(np.abs(f - y))


def rmse(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Root mean squared error."""
    y, f = _known(actual, forecast)
    return _root_mean_square(f - y)


def bias(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Mean of forecast minus actual: positive when the forecast is too high."""
    y, f = _known(actual, forecast)
    return _mean(f - y)


def smape(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Symmetric MAPE in %, at most 200. A zero that was forecast as zero is no error."""
    return _mean(symmetric_errors(*_known(actual, forecast)))


def mape(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Mean absolute percentage error in %; NaN if any actual value is zero."""
    y, f = _known(actual, forecast)
    return 100 * _mean(ratio(np.abs(f - y), np.abs(y)))


def ape(actual: ArrayLike, forecast: ArrayLike) -> float:
    """The sum of the absolute percentage errors, in %."""
    return mape(actual, forecast) * len(_known(actual, forecast)[0])


def daily_mape(actual: ArrayLike, forecast: ArrayLike, days: ArrayLike | None = None) -> float:
    """MAPE in % with each error divided by the size of its day's mean price.

    The last axis holds the hours of one day, unless `days` gives the day of each value.
    """
    y, f = same_shape(actual, forecast)
    labels = np.arange(y.size) // max(1, y.shape[-1]) if days is None else np.ravel(days)
    y, f, numbers = _known(y.ravel(), f.ravel(), np.unique(labels, return_inverse=True)[1])
    day = numbers.astype(np.int64)
    day_mean = np.bincount(day, y)[day] / np.bincount(day)[day]
    return 100 * _mean(ratio(np.abs(f - y), np.abs(day_mean)))


def nmae(actual: ArrayLike, forecast: ArrayLike, by: Literal["mean", "max"] = "mean") -> float:
    """MAE in % of the mean, or of the largest, absolute actual value."""
    y, f = _known(actual, forecast)
    scale = {"mean": _mean(np.abs(y)), "max": np.abs(y).max(initial=0)}[by]
    return 100 * float(ratio(mae(y, f), scale))


def mase(actual: ArrayLike, forecast: ArrayLike, training: ArrayLike, season: int = 24) -> float:
    """MAE over the MAE of repeating the value `season` steps back within `training`, which is in time order."""
    past = np.ravel(training)
    return float(ratio(mae(actual, forecast), mae(past[season:], past[:-season])))


def rmae(actual: ArrayLike, forecast: ArrayLike, reference: ArrayLike) -> float:
    """MAE over the MAE of a reference forecast, usually `naive_week`, on the values that all three have."""
    y, f, r = _known(actual, forecast, reference)
    return float(ratio(mae(y, f), mae(y, r)))


def sep(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Standard error of prediction: RMSE in % of the mean actual value."""
    y, f = _known(actual, forecast)
    return 100 * float(ratio(rmse(y, f), abs(_mean(y))))


def theil_u1(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Theil's inequality coefficient, from 0 (perfect) to 1."""
    y, f = _known(actual, forecast)
    return float(ratio(rmse(y, f), _root_mean_square(y) + _root_mean_square(f)))


def r2(actual: ArrayLike, forecast: ArrayLike) -> float:
    """One minus the squared error over the variance of the actual values; negative when worse than their mean."""
    y, f = _known(actual, forecast)
    return 1 - float(ratio(rmse(y, f), _root_mean_square(y - _mean(y)))) ** 2


def pinball(actual: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> float:
    """Mean pinball loss, about half the CRPS. `quantiles` has one more, last, axis if `levels` is a sequence."""
    losses = pinball_losses(actual, quantiles, levels)
    return _mean(losses[~np.isnan(losses)])


def pinball_losses(actual: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> Floats:
    """The terms of `pinball`, in the shape of `quantiles`."""
    y, q, level = (np.asarray(values, dtype=float) for values in (actual, quantiles, levels))
    if q.shape != y.shape + level.shape:
        raise InputError(f"The quantiles have shape {q.shape}. Give one per value and level: {y.shape + level.shape}.")
    shortfall = (y[..., None] if level.ndim else y) - q
    return np.maximum(level * shortfall, (level - 1) * shortfall)


def coverage(actual: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """The share, from 0 to 1, of actual values within their interval, ends included."""
    y, low, high = _known(actual, lower, upper)
    return _mean(((low <= y) & (y <= high)).astype(float))


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Element by element, NaN where the denominator is zero."""
    below = np.asarray(denominator, dtype=float)
    return np.asarray(numerator, dtype=float) / np.where(np.abs(below) < _ZERO, np.nan, below)


def symmetric_errors(actual: Floats, forecast: Floats) -> Floats:
    """The terms of sMAPE."""
    size = np.abs(actual) + np.abs(forecast)
    return np.where(size < _ZERO, 0.0, 200 * ratio(np.abs(forecast - actual), size))


def same_shape(*arrays: ArrayLike) -> list[Floats]:
    """As floats. Broadcasting would silently score a column against a row."""
    floats = [np.atleast_1d(np.asarray(values, dtype=float)) for values in arrays]
    if len({values.shape for values in floats}) > 1:
        shapes = " and ".join(str(values.shape) for values in floats)
        raise InputError(f"Actual values and forecasts have the shapes {shapes}. Give them for the same periods.")
    return floats


def _known(*arrays: ArrayLike) -> list[Floats]:
    floats = same_shape(*arrays)
    known = ~np.isnan(floats).any(axis=0)
    return [values[known] for values in floats]


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else np.nan


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(_mean(values**2)))
