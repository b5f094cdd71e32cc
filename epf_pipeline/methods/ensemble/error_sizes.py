"""How large an error to expect in each hour: a regression on what was known at its gate closure."""

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.lead import Lead

_RIDGE = 100.0
"""In hours of evidence that a predictor of the scale does not matter. Errors of later days come in longer spells, so
it counts once for each day ahead."""

_OUTLIER = 6.0
"""An error counts for the scale as at most so many times its expected size."""

_SCORING_ROUNDS = 5
_TINY = 1e-9


def error_scales(points: Floats, errors: Floats, lead: Lead, rows: Integers) -> Floats:
    """(rows, 24), positive, from (n + 1, 24) forecasts and errors. All `rows` but the last have an error to fit."""
    sizes = np.abs(errors)
    usual, predictors = _predictors(lead, points, sizes, rows)
    return usual * _relative_scales(predictors, sizes[rows[:-1]] / usual[:-1], _RIDGE * lead.days_ahead)


def _predictors(lead: Lead, points: Floats, sizes: Floats, rows: Integers) -> tuple[Floats, Floats]:
    """The (rows, 1) usual size of an error, and (k, rows, 24) predictors.

    Each row's values come from its own forecast and from what was known at its gate closure.
    """

    def recent(values: Floats, half_life: float) -> Floats:
        return lead.so_far(values, half_life)[rows]

    def log_ratio(values: Floats, floor: float) -> Floats:
        return np.log(values / usual + floor)

    prices, forecast = np.where(np.isnan(sizes), np.nan, lead.actual), points[rows]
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
