"""A forecast from the last three weeks alone, which the members read as a predictor.

Universal kriging: price = basis . slopes + noise. The basis holds the kind of day and a bent supply curve. The noise
is correlated along the clock and from day to day at like hours, so the slopes are learned from the moves of prices
and not from their drift, and what the last hours left unexplained is carried into tomorrow.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from epf_pipeline.arrays import Floats, Singles
from epf_pipeline.features.predictors.columns import Draft
from epf_pipeline.features.predictors.merit_order import along_curve, price_pressure
from epf_pipeline.features.predictors.windows import HOURS, hour_after, hour_before, mean, side_by_side

KRIGING_DAYS = 21
RIDGE = 3.0
"""On the slopes of the basis. Tuned, like the sizes in `basis` and the shares and ranges in `noise_covariance`."""

_TIMES_OF_DAY = np.exp(-(((HOURS - np.arange(1, 24, 3.6)[:, None]) / 2.6) ** 2) / 2)
"""(7, 24): overlapping bumps."""

_KIND_SHAPES = np.vstack([0.5 * _TIMES_OF_DAY, np.full(24, 0.5), 0.2 * _TIMES_OF_DAY[::2], 0.25 * np.exp(-HOURS / 6)])
_KIND_OF_SHAPE = np.repeat([0, 1, 2], [8, 4, 1])
"""The hours in which a day of rest, a Saturday and the day after a day of rest may each differ."""

_BENDS = np.linspace(-2.4, 2.4, 5)[:, None, None]
"""Where the supply curve may bend, in standard deviations of the pressure."""

_NORMAL_SCORES = np.array([NormalDist().inv_cdf(share) for share in np.linspace(0.008, 0.992, 25)])
_KNOT_RANKS = np.linspace(0, 14 * 24 - 1, len(_NORMAL_SCORES)).round().astype(int)
"""The knots of the curve from a price to its rank among the last two weeks' prices."""

_FAR_Z, _FAR_SCORE = 20, 8
"""An outer knot on either side, so that the curve goes on straight beyond the prices seen."""

_KNOT_SCORES = np.r_[_NORMAL_SCORES[0] - _FAR_SCORE, _NORMAL_SCORES, _NORMAL_SCORES[-1] + _FAR_SCORE]

_OVERSHOOT = 1.5
"""How far in z the forecast may go beyond the prices seen: a faulty input must not carry it away."""

_STEEPNESS_STEPS = np.array([-0.6, 0, 0.6])[:, None]
"""In normal scores: how far down and up the curve its steepness is measured. Tuned."""


def add_kriging(to: Draft, z: Floats, kinds: Floats, inputs: Floats | None) -> None:
    """Prices are kriged as they are, and as normal scores, whose way back follows the steps of the supply curve."""
    ranked = np.sort(z[:, :14].reshape(len(z), -1))
    lowest, highest = ranked[:, :1], ranked[:, -1:]
    knots = np.concatenate([lowest - _FAR_Z, ranked.take(_KNOT_RANKS, axis=1), highest + _FAR_Z], axis=1)
    scores = _KNOT_SCORES[None].repeat(len(z), axis=0)
    targets = np.concatenate([z[:, None], along_curve(z, knots, scores)[:, None]], axis=1)
    forecasts, explained = krige(targets, kinds, inputs)

    kriged, score = forecasts[:, 0].clip(lowest - _OVERSHOOT, highest + _OVERSHOOT), forecasts[:, 1]
    below, by_rank, above = along_curve(score[:, None] + _STEEPNESS_STEPS, scores, knots).swapaxes(0, 1)
    today, unexplained = explained[:, 0, 0], z[:, :14] - explained[:, 0, 1:15]
    usually_unexplained = mean(unexplained, axis=1)
    to.profiles.update(kriged=kriged, kriged_by_rank=by_rank)
    to.details.update(
        kriged_change=today - explained[:, 0, 1],
        kriged_surprise=unexplained[:, 0] - usually_unexplained,
        kriged_from_fortnight=today + usually_unexplained,
        kriged_over_like_days=2 * (kriged - to.profiles["like_days"]),
        kriged_score=score,
        steepness_above=2 * (above - by_rank),
        steepness_below=2 * (by_rank - below),
    )
    to.context["kriged"] = side_by_side(mean(kriged), kriged.min(axis=1), kriged.max(axis=1))


def krige(targets: Floats, kinds: Floats, inputs: Floats | None) -> tuple[Floats, Floats]:
    """The (n, k, 24) forecasts of the k `targets`, and the (n, k, 1 + days, 24) part of them that the basis explains.

    `targets` is (n, k, days, 24), newest first and of about unit spread; the first is the price. `kinds` is as in
    `Calendar`, and `inputs` as for `price_pressure`.
    """
    whiten, carry = _operators()
    x, y = basis(targets[:, 0], kinds, inputs), targets.reshape(*targets.shape[:2], -1).astype(np.float32)
    past, columns = np.concatenate([x[:, :, 24:], y], axis=1), x.shape[1]
    white = (past.reshape(-1, len(whiten)) @ whiten).reshape(past.shape).astype(float)  # one large product, for speed
    moments = white @ white.mT
    slopes = np.linalg.solve(moments[:, :columns, :columns] + RIDGE * np.eye(columns), moments[:, :columns, columns:])
    explained = slopes.mT.astype(np.float32) @ x
    forecast = explained[:, :, :24] + (y - explained[:, :, 24:]) @ carry
    return forecast.astype(float), explained.reshape(*y.shape[:2], -1, 24).astype(float)


def basis(prices: Floats, kinds: Floats, inputs: Floats | None) -> Singles:
    """(n, columns, (1 + days) * 24). A column's size says how large a slope is believed."""
    columns = [kinds.mT.take(_KIND_OF_SHAPE, axis=1)[..., None] * _KIND_SHAPES[:, None]]
    if inputs is not None:
        means = mean(inputs)[..., None]
        centre = mean(means[:, :, 1:], axis=2)[..., None]
        pressure = price_pressure(inputs, prices)[:, None]
        pressure /= np.sqrt(mean(mean(pressure[:, :, 1:] ** 2)))[..., None, None] + 1e-3
        columns += [
            inputs - centre,
            (0.3 * (means - centre)).repeat(24, axis=3),
            pressure,
            0.5 * np.tanh(pressure - _BENDS, dtype=np.float32),
            0.25 * pressure * _TIMES_OF_DAY[::2, None],
            0.3 * (hour_after(pressure) - hour_before(pressure)),
        ]
    return np.concatenate(columns, axis=1, dtype=np.float32).reshape(len(kinds), -1, kinds.shape[1] * 24)


def noise_covariance() -> Floats:
    """Between the hours of the delivery day and of the days before it, in the order of `basis`."""
    day, hour = np.divmod(np.arange((1 + KRIGING_DAYS) * 24), 24)
    along_clock, days, hours = (np.abs(each[:, None] - each) for each in (hour - 24 * day, day, hour))
    level = 1 + 0.125 * np.exp(-along_clock / (24 * 12))
    shape = (0.125 * np.exp(-days / 80) + 0.03 * np.exp(-days / 2)) * np.exp(-hours / 3)
    return level + shape + 0.12 * np.exp(-along_clock / 3) + 0.02 * np.eye(len(day))


@cache
def _operators() -> tuple[Singles, Singles]:
    """inv(L)', where L L' is the covariance of the past, and the (past, 24) weights of past noise in tomorrow's."""
    covariance = noise_covariance()
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[24:, 24:])).T
    carry = whiten @ (whiten.T @ covariance[24:, :24])
    return whiten.astype(np.float32, order="C"), carry.astype(np.float32)
