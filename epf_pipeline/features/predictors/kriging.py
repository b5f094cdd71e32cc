"""A forecast from the last three weeks alone, which the members read as a predictor.

Universal kriging: price = basis . slopes + noise. The basis holds the kind of day and a bent supply curve. The noise
is correlated along the clock and from day to day at like hours, so the slopes are learned from the moves of prices
and not from their drift, and what the last hours left unexplained is carried into tomorrow.
"""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.merit_order import along_curve, price_pressure
from epf_pipeline.features.predictors.windows import (
    HOURS,
)

KRIGING_DAYS = 21
RIDGE = 3.0
"""On the slopes of the basis. Tuned, like the sizes in `basis` and the shares and ranges in `noise_covariance`."""

_ROWS_AT_ONCE = 32
"""Keeps the temporaries in the processor's cache."""

_TIMES_OF_DAY = np.exp(-(((HOURS[:, None] - np.arange(1, 24, 3.6)) / 2.6) ** 2) / 2)
"""(24, 7): overlapping bumps."""

_NORMAL_SCORES = np.array([NormalDist().inv_cdf(share) for share in np.linspace(0.008, 0.992, 25)])
"""The knots of the curve from a price to its rank among the last two weeks' prices."""

_FAR_Z, _FAR_SCORE = 20, 8
"""An outer knot on either side, so that the curve goes on straight beyond the prices seen."""

_OVERSHOOT = 1.5
"""How far in z the forecast may go beyond the prices seen: a faulty input must not carry it away."""

_STEEPNESS_STEP = 0.6
"""In normal scores: how far up and down the curve its steepness is measured. Tuned."""


def add_kriging(to: Predictors, z: Floats, kinds: Floats, inputs: Floats | None) -> None:
    """Prices are kriged as they are, and as normal scores, whose way back follows the steps of the supply curve."""
    ranked = np.sort(z[:, :14].reshape(len(z), -1))
    knots = ranked[:, np.linspace(0, ranked.shape[1] - 1, len(_NORMAL_SCORES)).round().astype(int)]
    knots = np.column_stack([knots[:, 0] - _FAR_Z, knots, knots[:, -1] + _FAR_Z])
    scores = np.broadcast_to(
        np.r_[_NORMAL_SCORES[0] - _FAR_SCORE, _NORMAL_SCORES, _NORMAL_SCORES[-1] + _FAR_SCORE], knots.shape
    )
    forecasts, explained = krige(np.stack([z, along_curve(z, knots, scores)], axis=3), kinds, inputs)

    kriged = np.clip(forecasts[..., 0], ranked[:, :1] - _OVERSHOOT, ranked[:, -1:] + _OVERSHOOT)
    score = forecasts[..., 1]
    below, by_rank, above = (
        along_curve(score + step, scores, knots) for step in (-_STEEPNESS_STEP, 0, _STEEPNESS_STEP)
    )
    today, unexplained = explained[:, 0, :, 0], z[:, :14] - explained[:, 1:15, :, 0]
    to.profiles.update(kriged=kriged, kriged_by_rank=by_rank)
    to.details.update(
        kriged_change=today - explained[:, 1, :, 0],
        kriged_surprise=unexplained[:, 0] - unexplained.mean(axis=1),
        kriged_from_fortnight=today + unexplained.mean(axis=1),
        kriged_over_like_days=2 * (kriged - to.profiles["like_days"]),
        kriged_score=score,
        steepness_above=2 * (above - by_rank),
        steepness_below=2 * (by_rank - below),
    )
    to.context["kriged"] = np.column_stack([kriged.mean(axis=1), kriged.min(axis=1), kriged.max(axis=1)])


def krige(targets: Floats, kinds: Floats, inputs: Floats | None) -> tuple[Floats, Floats]:
    """The (n, 24, k) forecasts of the k `targets`, and the (n, 1 + days, 24, k) part of them that the basis explains.

    `targets` is (n, days, 24, k), newest first and of about unit spread; the first is the price. `kinds` is
    (n, 1 + days, 3), the delivery day first: the degree of rest, 1 on Saturday, and the rest of the day before.
    `inputs` is as for `price_pressure`.
    """
    whiten, carry = _operators()
    y = targets.reshape(len(targets), -1, targets.shape[3]).astype(np.float32)
    explained = np.empty((len(y), 24 + y.shape[1], y.shape[2]), np.float32)
    for start in range(0, len(y), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        x = basis(targets[rows, :, :, 0], kinds[rows], None if inputs is None else inputs[rows])
        columns = x.shape[2]
        past = np.concatenate([x[:, 24:], y[rows]], axis=2)
        white = np.tensordot(past, whiten, axes=(1, 1)).astype(float)  # one large product, for speed
        moments = white[:, :columns] @ white.mT
        explained[rows] = x @ np.linalg.solve(
            moments[:, :, :columns] + RIDGE * np.eye(columns), moments[:, :, columns:]
        )
    forecast = explained[:, :24] + carry @ (y - explained[:, 24:])
    return forecast.astype(float), explained.reshape(len(y), -1, 24, y.shape[2]).astype(float)


def basis(prices: Floats, kinds: Floats, inputs: Floats | None) -> NDArray[np.float32]:
    """(n, (1 + days) * 24, columns). A column's size says how large a slope is believed."""
    rest, saturday, after_rest = np.moveaxis(kinds, 2, 0)[..., None, None]
    columns = [
        0.5 * rest * np.column_stack([_TIMES_OF_DAY, np.ones(24)]),
        0.2 * saturday * _TIMES_OF_DAY[:, ::2],
        0.25 * after_rest * np.exp(-HOURS / 6)[:, None],
    ]
    if inputs is not None:
        centred = inputs - inputs[:, 1:].mean(axis=(1, 2), keepdims=True)
        pressure = price_pressure(inputs, prices)[..., None]
        pressure /= pressure[:, 1:].std(axis=(1, 2), keepdims=True) + 1e-3
        columns += [
            centred,
            0.3 * np.broadcast_to(centred.mean(axis=2, keepdims=True), centred.shape),
            pressure,
            0.5 * np.tanh(pressure - np.linspace(-2.4, 2.4, 5)),
            0.25 * pressure * _TIMES_OF_DAY[:, ::2],
            0.6 * np.gradient(pressure, axis=2),
        ]
    return np.concatenate(columns, axis=3, dtype=np.float32).reshape(len(kinds), kinds.shape[1] * 24, -1)


def noise_covariance() -> Floats:
    """Between the hours of the delivery day and of the days before it, in the order of `basis`."""
    day, hour = np.divmod(np.arange((1 + KRIGING_DAYS) * 24), 24)
    along_clock, days, hours = (np.abs(each[:, None] - each) for each in (hour - 24 * day, day, hour))
    level = 1 + 0.125 * np.exp(-along_clock / (24 * 12))
    shape = (0.125 * np.exp(-days / 80) + 0.03 * np.exp(-days / 2)) * np.exp(-hours / 3)
    return level + shape + 0.12 * np.exp(-along_clock / 3) + 0.02 * np.eye(len(day))


@cache
def _operators() -> tuple[NDArray[Any], NDArray[Any]]:
    """inv(L), where L L' is the covariance of the past, and the weights of past noise in tomorrow's."""
    covariance = noise_covariance()
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[24:, 24:]))
    return whiten.astype(np.float32), (covariance[:24, 24:] @ whiten.T @ whiten).astype(np.float32)
