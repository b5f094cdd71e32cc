"""What the last days say about the price of tomorrow's load, wind and sun, whatever those series are called."""

import numpy as np

from epf_pipeline.markets.clock import Floats

_RIDGE = 0.05
_HOURS = np.arange(24)


def price_pressure(inputs: Floats, prices: Floats) -> Floats:
    """A residual load in units of price: the inputs, weighted by a regression of the last days' prices on them.

    `inputs` is (n, 1 + days, 24, series), the delivery day first and each series of about unit spread. `prices` is
    (n, days, 24), newest first. Returns (n, 1 + days, 24).
    """
    centred = inputs - inputs[:, 1:].mean(axis=(1, 2), keepdims=True)
    x = centred[:, 1:].reshape(len(inputs), -1, inputs.shape[3])
    y = prices.reshape(len(prices), -1, 1)
    slopes = np.linalg.solve(x.mT @ x + _RIDGE * x.shape[1] * np.eye(x.shape[2]), x.mT @ y)
    return (centred @ slopes[:, None])[..., 0]


def analogue_prices(pressure: Floats, prices: Floats) -> Floats:
    """(n, 24): the mean price of recent hours with a like pressure at a like time of day, moved by half the gap.

    It follows a bent supply curve, which the regression cannot. Shapes are those of `price_pressure`, in scales.
    """
    apart = np.abs(_HOURS[:, None] - _HOURS)
    age = np.arange(prices.shape[1])[:, None]
    nearness = np.exp(-np.minimum(apart, 24 - apart)[:, None] / 4 - age / 5).reshape(24, -1)
    before, paid = pressure[:, 1:].reshape(len(prices), -1), prices.reshape(len(prices), -1)
    analogue = np.empty((len(prices), 24))
    for row, today in enumerate(pressure[:, 0]):  # all rows at once would take 100 MB a temporary
        gap = today[:, None] - before[row]
        weights = nearness / (1 + (gap / 0.3) ** 2) ** 2
        analogue[row] = (weights * (paid[row] + np.arcsinh(gap) / 2)).sum(axis=1) / weights.sum(axis=1)
    return analogue


def supply_curve(pressure: Floats, prices: Floats, days: int) -> tuple[Floats, Floats]:
    """(n, days * 24) each: the last days' pressures and prices, both ascending, so that like ranks are paired.

    Shapes are those of `price_pressure`.
    """
    hours = (len(prices), days * 24)
    return np.sort(pressure[:, 1 : 1 + days].reshape(hours)), np.sort(prices[:, :days].reshape(hours))


def along_curve(values: Floats, x: Floats, y: Floats) -> Floats:
    """Reads each row of the (n, ...) `values` off its own curve through the ascending (n, points) `x` and `y`."""
    x = x + np.linspace(-1e-3, 1e-3, x.shape[1])  # where points tie, rounding must not decide between them
    return np.array([np.interp(*row) for row in zip(values, x, y, strict=True)])
