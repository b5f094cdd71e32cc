"""Quantiles around a point forecast, from its past out-of-sample errors.

An error is taken to be a scale times a draw from one distribution. The scale of each hour is a regression on
what was known at its auction. The distribution is that of the past errors over their scales, skew and tails
included. A positive scale times ordered quantiles cannot cross.
"""

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import QUANTILE_LEVELS

ERROR_DAYS = 120
"""How many days of past forecasts are read, at most."""

MIN_ERROR_DAYS = 14

_WARM_UP_DAYS = 3
"""The first errors only start the running means."""

_RIDGE = 100.0
"""In hours of evidence that a predictor of the scale does not matter."""

_OUTLIER = 6.0
"""An error counts for the scale as at most so many times its expected size."""

_OPTIMISM_DAYS = 1.0
"""Scales fit the n days that they were fitted on better than a new one, so quantiles widen by this over n."""

_TINY = 1e-9


def forecast_quantiles(points: Floats, history: History) -> Floats | None:
    """(24, 99) quantiles of `history.day`, or None with under two weeks of errors.

    `points` is (m + 1, 24): the forecasts of the last m <= len(history) days, NaN where there is none, then today's.
    """
    start = len(history) - min(len(points) - 1, ERROR_DAYS)
    points = points[start - len(history) - 1 :]
    errors = history.prices[start:] - points[:-1]
    known = history.observed[start:] & np.isfinite(errors).all(axis=1)
    if known.sum() < MIN_ERROR_DAYS:
        return None

    past = np.flatnonzero(known)[_WARM_UP_DAYS:]
    usual, predictors = _predictors(history, start, points, np.abs(errors), known, np.append(past, len(errors)))
    scales = usual * _relative_scales(predictors, np.abs(errors[past]) / usual[:-1])
    standard = np.quantile(errors[past] / scales[:-1], QUANTILE_LEVELS)
    return points[-1][:, None] + (1 + _OPTIMISM_DAYS / len(past)) * scales[-1][:, None] * standard


def _predictors(
    history: History, start: int, points: Floats, sizes: Floats, known: NDArray[np.bool_], days: NDArray[np.int64]
) -> tuple[Floats, Floats]:
    """For `days`, counted from row `start`: the (days, 1) usual size of an error, and (days, 24, k) predictors.

    Each day's values come from its own forecast and from earlier days alone.
    """
    ages = days[:, None] - np.flatnonzero(known)

    def recent(values: Floats, half_life: float) -> Floats:
        weights = np.where(ages > 0, np.exp2(-np.abs(ages) / half_life), 0)
        return weights @ values[known] / weights.sum(axis=1, keepdims=True)

    def log_ratio(values: Floats, floor: float) -> Floats:
        return np.log(values / usual + floor)

    prices, forecast = history.prices[start:], points[days]
    daily_sizes = sizes.mean(axis=1, keepdims=True)
    usual = recent(daily_sizes, 14) + 0.01 * recent(daily_sizes, 365) + _TINY
    level = recent(prices.mean(axis=1, keepdims=True), 7)
    swing = np.sqrt(np.maximum(recent((prices**2).mean(axis=1, keepdims=True), 7) - level**2, 0)) + usual
    height = np.arcsinh((forecast - level) / swing)
    holiday = history.holiday[start + days, None]
    columns = [
        log_ratio(recent(daily_sizes, 1.5), 0.1),
        log_ratio(recent(sizes, 30), 0.02),
        log_ratio(_smoothed(recent(sizes, 5)), 0.1),
        log_ratio(_smoothed(np.abs(forecast - prices[days - 1])), 0.5),
        log_ratio(forecast.std(axis=1, keepdims=True), 0.1),
        # The supply curve is steep at both ends.
        np.maximum(height, 0),
        np.maximum(-height, 0),
        holiday | (history.weekday[start + days, None] >= 5),
        holiday,
    ]
    return usual, np.stack(np.broadcast_arrays(*columns), axis=2)


def _smoothed(grid: Floats) -> Floats:
    padded = np.pad(grid, [(0, 0), (1, 1)], mode="edge")
    return (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 3


def _relative_scales(predictors: Floats, sizes: Floats) -> Floats:
    """exp(x'b) for (n + 1, 24, k) predictors, fitted to the (n, 24) sizes of all days but the last.

    This is Fisher scoring on a Laplace likelihood with a ridge. The last day's scales stay among the fitted ones.
    """
    x = predictors - predictors[:-1].mean(axis=(0, 1))
    past, relative = x[:-1].reshape(sizes.size, -1), sizes.ravel() / (sizes.mean() + _TINY)
    past = np.column_stack([np.ones(len(past)), past])
    ridge = _RIDGE * np.diag(np.arange(past.shape[1]) > 0)
    information, weights = past.T @ past + ridge, np.zeros(past.shape[1])
    for _ in range(8):
        surprise = np.minimum(relative * np.exp(-past @ weights), _OUTLIER) - 1
        weights += np.linalg.solve(information, past.T @ surprise - ridge @ weights)
    logs = x @ weights[1:]
    return np.exp(logs.clip(logs[:-1].min(), logs[:-1].max()))
