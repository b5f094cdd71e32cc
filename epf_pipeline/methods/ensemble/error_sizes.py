"""How large an error to expect in each hour: a regression on what was known at its gate closure."""

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.lead import Lead, telling_share

_RIDGE = 100.0
"""In hours of evidence that a predictor of the scale does not matter. Errors of later days come in longer spells, so
it counts once for each day ahead."""

_OUTLIER = 6.0
"""An error counts for the scale as at most so many times its expected size."""

_TILT_RIDGE, _MOST_TILT = 200.0, 0.7
"""In hours of evidence that errors lean to neither side, for each day ahead; and how far they can lean."""

_BELIEVED = 0.85
"""The later days' fitted scales differ more than new errors do, so their logarithms are shrunk to this share."""

_LEAST_SCALE = 0.05
"""As a share of the mean scale. The first error after flawless days would otherwise look boundless."""

_SCORING_ROUNDS = 5
_TINY = 1e-9


def error_scales(points: Floats, errors: Floats, lead: Lead, rows: Integers) -> Floats:
    """(rows, 24), positive, from (n + 1, 24) forecasts and errors. All `rows` but the last have an error to fit."""
    usual, predictors = _predictors(lead, points, errors, rows)
    fitted = usual * _relative_scales(predictors, np.abs(errors[rows[:-1]]) / usual[:-1], _RIDGE * lead.days_ahead)
    typical, believed = fitted[:-1].mean(), _BELIEVED if lead.days_ahead > 1 else 1
    return typical * np.maximum(fitted / typical, _LEAST_SCALE) ** believed


def error_tilts(points: Floats, scales: Floats, errors: Floats, days_ahead: int) -> Floats:
    """(rows, 24): errors above the forecast are e^tilt times as large as their scale says, and those below e^-tilt.

    The day's peak has more room above than below. For Laplace errors, a small tilt is their mean over their size.
    """
    standard = errors / scales[:-1]
    leaning = np.clip(standard / (np.abs(standard).mean() + _TINY), -_OUTLIER, _OUTLIER)
    level = points.mean(axis=1, keepdims=True)
    place = (points - level) / (points.std(axis=1, keepdims=True) + scales.mean(axis=1, keepdims=True))
    x = np.array([place, np.maximum(place, 0) ** 2]).reshape(-1, points.size)
    x -= x[:, : errors.size].mean(axis=1, keepdims=True)
    past = x[:, : errors.size]
    slopes = np.linalg.solve(past @ past.T + _TILT_RIDGE * days_ahead * np.eye(len(x)), past @ leaning.ravel())
    return (slopes @ x).reshape(-1, 24).clip(-_MOST_TILT, _MOST_TILT)


def _predictors(lead: Lead, points: Floats, errors: Floats, rows: Integers) -> tuple[Floats, Floats]:
    """The (rows, 1) usual size of an error, and (k, rows, 24) predictors.

    Each row's values come from its own forecast and from what was known at its gate closure.
    """

    def recent(values: Floats, half_life: float) -> Floats:
        return lead.so_far(values, half_life)[rows]

    def log_ratio(values: Floats, floor: float) -> Floats:
        return np.log(values / usual + floor)

    telling = errors * telling_share(np.abs(errors).mean(axis=1, keepdims=True))
    sizes, prices, forecast = np.abs(telling), lead.actual - (errors - telling), points[rows]
    daily_sizes = sizes.mean(axis=1, keepdims=True)
    usual = recent(daily_sizes, 14) + 0.01 * recent(daily_sizes, 365) + _TINY
    level = recent(prices.mean(axis=1, keepdims=True), 7)
    swing = np.sqrt(np.maximum(recent((prices**2).mean(axis=1, keepdims=True), 7) - level**2, 0)) + usual
    height = np.arcsinh((forecast - level) / swing)
    columns = [
        log_ratio(recent(daily_sizes, 1.5), 0.1),
        log_ratio(recent(sizes, 30), 0.02),
        log_ratio(_smoothed(recent(sizes, 5)), 0.1),
        log_ratio(_smoothed(np.abs(forecast - lead.history.prices[rows - 1])), 0.5),
        log_ratio(forecast.std(axis=1, keepdims=True), 0.1),
        # The supply curve is steep at both ends.
        np.maximum(height, 0),
        np.maximum(-height, 0),
        lead.day_off[rows, None],
        lead.holiday[rows, None],
    ]
    predictors = np.empty((len(columns), len(rows), 24))
    for predictor, column in zip(predictors, columns, strict=True):
        predictor[:] = column
    return usual, predictors


def _smoothed(grid: Floats) -> Floats:
    padded = np.hstack([grid[:, :1], grid, grid[:, -1:]])
    return (padded[:, :-2] + grid + padded[:, 2:]) / 3


def _relative_scales(predictors: Floats, sizes: Floats, ridge: float) -> Floats:
    """exp(x'b) for (k, n + 1, 24) predictors, fitted to the (n, 24) sizes of all days but the last.

    This is Fisher scoring on a Laplace likelihood with a ridge. The last day's scales stay among the fitted ones.
    """
    x = predictors.reshape(len(predictors), -1)
    x = np.vstack([np.ones(x.shape[1]), x - x[:, : sizes.size].mean(axis=1, keepdims=True)])
    past, relative = x[:, : sizes.size], sizes.ravel() / (sizes.mean() + _TINY)
    penalty = ridge * (np.arange(len(x)) > 0)
    step, weights = np.linalg.inv(past @ past.T + np.diag(penalty)), np.zeros(len(x))
    for _ in range(_SCORING_ROUNDS):
        surprise = np.minimum(relative * np.exp(-weights @ past), _OUTLIER) - 1
        weights += step @ (past @ surprise - penalty * weights)
    logs = (weights[1:] @ x[1:]).reshape(-1, 24)
    return np.exp(logs.clip(logs[:-1].min(), logs[:-1].max()))
