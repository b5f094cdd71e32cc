"""Quantiles around a point forecast, from its past out-of-sample errors.

An error is taken to be a scale times a draw from one distribution. The scale of each hour is a regression on
what was known at its auction. The distribution is that of the past errors over their scales, skew and tails
included. A positive scale times ordered quantiles cannot cross.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.interface import BAND_LEVELS, PEAK_HOURS, QUANTILE_LEVELS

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
"""Scales fit the n days that they were fitted on better than a new one, so quantiles widen by this over n
for each day ahead."""

_TINY = 1e-9


@dataclass(frozen=True)
class Uncertainty:
    """What may come instead of a day's point forecast."""

    point: Floats
    """(24,)"""
    scale: Floats
    """(24,): how large an error is expected in each hour, relative to those of `past_scales`."""
    past_errors: Floats
    """(days, 24)"""
    past_scales: Floats
    """(days, 24)"""

    @cached_property
    def standard_errors(self) -> Floats:
        """The past errors over their scales, ascending."""
        return np.sort((self.past_errors / self.past_scales).ravel())

    def quantiles(self) -> Floats:
        """(24, 99)"""
        return self.point[:, None] + self.scale[:, None] * quantiles_of(self.standard_errors, QUANTILE_LEVELS)

    def negative_chance(self) -> Floats:
        """(24,)"""
        return np.searchsorted(self.standard_errors, -self.point / self.scale) / len(self.standard_errors)

    def block_bands(self) -> Floats:
        """(2, 7): baseload and peak. Their errors are read off whole past days, in which hours partly cancel."""
        bands = []
        for hours in (slice(None), PEAK_HOURS):
            standard = self.past_errors[:, hours].mean(axis=1) / self.past_scales[:, hours].mean(axis=1)
            spread = self.scale[hours].mean() * quantiles_of(np.sort(standard), BAND_LEVELS)
            bands.append(self.point[hours].mean() + spread)
        return np.array(bands)


def quantiles_of(ascending: Floats, levels: Floats) -> Floats:
    """A new draw falls below the k-th of n values with the chance k / (n + 1)."""
    return np.interp(levels * (len(ascending) + 1) - 1, np.arange(len(ascending)), ascending)


def uncertainty(points: Floats, lead: Lead) -> Uncertainty | None:
    """Of the last of the (n + 1, 24) `points`, which are NaN where there was no forecast; None with too few errors."""
    errors = lead.actual - points
    known = np.isfinite(errors).all(axis=1)
    known_by_then = np.concatenate([np.zeros(lead.days_ahead), np.cumsum(known)])[: len(points)]
    past = np.flatnonzero(known & (known_by_then >= _WARM_UP_DAYS))
    if len(past) < MIN_ERROR_DAYS - _WARM_UP_DAYS:
        return None

    usual, predictors = _predictors(lead, points, np.abs(errors), np.append(past, len(points) - 1))
    scales = usual * _relative_scales(predictors, np.abs(errors[past]) / usual[:-1])
    widening = 1 + _OPTIMISM_DAYS * lead.days_ahead / len(past)
    return Uncertainty(points[-1], widening * scales[-1], errors[past], scales[:-1])


def _predictors(lead: Lead, points: Floats, sizes: Floats, days: Integers) -> tuple[Floats, Floats]:
    """For the rows `days`: the (days, 1) usual size of an error, and (days, 24, k) predictors.

    Each row's values come from its own forecast and from what was known at its gate closure.
    """

    def recent(values: Floats, half_life: float) -> Floats:
        return lead.so_far(values, half_life)[days]

    def log_ratio(values: Floats, floor: float) -> Floats:
        return np.log(values / usual + floor)

    prices, forecast = np.where(np.isnan(sizes), np.nan, lead.actual), points[days]
    daily_sizes = sizes.mean(axis=1, keepdims=True)
    usual = recent(daily_sizes, 14) + 0.01 * recent(daily_sizes, 365) + _TINY
    level = recent(prices.mean(axis=1, keepdims=True), 7)
    swing = np.sqrt(np.maximum(recent((prices**2).mean(axis=1, keepdims=True), 7) - level**2, 0)) + usual
    height = np.arcsinh((forecast - level) / swing)
    columns = [
        log_ratio(recent(daily_sizes, 1.5), 0.1),
        log_ratio(recent(sizes, 30), 0.02),
        log_ratio(_smoothed(recent(sizes, 5)), 0.1),
        log_ratio(_smoothed(np.abs(forecast - lead.history.prices[days - 1])), 0.5),
        log_ratio(forecast.std(axis=1, keepdims=True), 0.1),
        # The supply curve is steep at both ends.
        np.maximum(height, 0),
        np.maximum(-height, 0),
        lead.day_off[days, None],
        lead.holiday[days, None],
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
