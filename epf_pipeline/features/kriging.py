"""A forecast from the last three weeks alone, which the members read as a predictor.

Universal kriging: price = basis . slopes + noise. The basis holds the kind of day and a bent supply curve. The noise
is correlated along the clock and from day to day at like hours, so the slopes are learned from the moves of prices
and not from their drift, and what the last hours left unexplained is carried into tomorrow.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.features.merit_order import price_pressure
from epf_pipeline.markets.clock import Floats

KRIGING_DAYS = 21
RIDGE = 3.0

_ROWS_AT_ONCE = 32
_HOURS = np.arange(24)
_TIMES_OF_DAY = np.exp(-(((_HOURS[:, None] - np.arange(1, 24, 3.6)) / 2.6) ** 2) / 2)
"""(24, 7): overlapping bumps."""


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
        0.25 * after_rest * np.exp(-_HOURS / 6)[:, None],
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
