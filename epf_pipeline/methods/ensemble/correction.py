"""Corrects a forecast by a regression of its errors, refitted for every row on the errors known by then."""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import mean_so_far, sum_so_far
from epf_pipeline.methods.ensemble.lead import Lead

_HALF_LIFE = 40
_USUAL_ERROR_HALF_LIFE = 14

_FLOORS = (5.0, 1.0, 0.5)
"""Each round weighs an hour by the inverse of its error in the round before, or of so many usual errors if that is
more. Falling floors lead from least squares to about least absolute errors."""

_TINY = 1e-12


def corrected(points: Floats, lead: Lead, columns: list[Floats], prior: Floats, prior_days: Floats) -> Floats:
    """The (n + 1, 24) `points` plus a slope times each of the `columns`, which broadcast to them. NaN passes through.

    Each slope starts at its `prior`, which counts as much as its `prior_days` of evidence.
    """
    x = np.stack(np.broadcast_arrays(points, *columns)[1:], axis=1)
    rows, count = x.shape[:2]
    best = points + prior @ x
    misses = lead.actual - best
    known = np.isfinite(misses).all(axis=1, keepdims=True)
    evidence = np.where(known[:, None], np.concatenate([x, misses[:, None]], axis=1), 0)
    squares = (x**2).sum(axis=2)

    def so_far(values: Floats) -> Floats:
        return sum_so_far(values.reshape(rows, -1), _HALF_LIFE, lead.days_ahead).reshape(values.shape)

    days = so_far(known.astype(float)) + _TINY
    for floor in _FLOORS:
        sizes = np.abs(lead.actual - best)
        usual = mean_so_far(sizes.mean(axis=1, keepdims=True), _USUAL_ERROR_HALF_LIFE, delay=0)
        weights = np.where(known, 1 / (np.maximum(sizes, floor * usual) + _TINY), 0)
        sums = so_far((evidence[:, :count] * weights[:, None]) @ evidence.mT)
        gram, moments = sums[:, :, :count], sums[:, :, count:]
        # A column that is far larger than it used to be lies outside the evidence, and is held nearer to its prior.
        own_row = squares * so_far(weights.mean(axis=1, keepdims=True))
        one_day = np.fmax(np.diagonal(gram, axis1=1, axis2=2), own_row) / days
        ridge = (prior_days * one_day + _TINY)[:, None] * np.eye(count)
        slopes = prior + np.linalg.solve(gram + ridge, moments)[:, :, 0]
        best = points + (slopes[:, None] @ x)[:, 0]
    return best
