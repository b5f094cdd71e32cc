"""What the last days say about the price of tomorrow's load, wind and sun, whatever those series are called."""

from functools import cache

import numpy as np

from epf_pipeline.arrays import Floats, Singles
from epf_pipeline.features.predictors.columns import Draft
from epf_pipeline.features.predictors.windows import HOURS, bend, fading, mean, side_by_side, weighted

_RIDGE = 0.05
"""Per hour of evidence. Load and sun move together, and two weeks cannot tell them apart. Tuned."""

_ANALOGUE_FADING_TIME, _ANALOGUE_FADING_DAYS, _ANALOGUE_WIDTH = 4, 5, 0.3
"""How far in hours of the clock, in days and in scales of pressure an earlier hour counts as alike. Tuned."""

_OFF_CURVE_FADING_DAYS = 4
"""How long prices are expected to stay off the supply curve. Tuned."""

_RANKS_IN_A_WEEK = np.linspace(0, 2, 7 * 24)


def add_merit_order(to: Draft, pressure: Floats, past: Floats, z: Floats) -> None:
    """`pressure` is (n, 1 + days, 24), the day itself first; `past` and `z` are (n, days, 24)."""
    now, unexplained = pressure[:, 0], past - pressure[:, 1:]
    yesterday, week = unexplained[:, 0], mean(unexplained[:, :7], axis=1)
    from_yesterday, from_week = to.z(now + yesterday), to.z(now + week)
    surprise, today = (yesterday - week) / to.scale, now / to.scale
    analogue = analogue_prices(pressure / to.scale[:, :, None], z)
    to.profiles.update(merit_from_yesterday=from_yesterday, merit_from_week=from_week)
    to.details.update(
        merit_from_evening=to.z(now + mean(yesterday[:, -3:])[:, None]),
        merit_analogue=analogue,
        merit_surprise=surprise,
        merit_change=today - pressure[:, 1] / to.scale,
        merit_over_mean=today - mean(today)[:, None],
        merit_under_peak=today.max(axis=1, keepdims=True) - today,
        merit_over_trough=today - today.min(axis=1, keepdims=True),
        merit_bend=bend(today),
    )
    means = [mean(values) for values in (from_yesterday, from_week, analogue, surprise, surprise[:, -4:])]
    to.context["merit_order"] = side_by_side(*means, from_week.min(axis=1), from_week.max(axis=1))


def add_supply_curves(to: Draft, pressure: Floats, z: Floats) -> None:
    """`pressure` is in scales."""
    today = pressure[:, 0]
    for days in (1, 3, 14):
        to.details[f"curve_{days}"] = along_curve(today, *supply_curve(pressure, z, days))
    pressures, prices = supply_curve(pressure, z, 7)
    on_curve = along_curve(pressure, pressures, prices)
    off_curve = z - on_curve[:, 1:]
    to.profiles["curve_corrected"] = on_curve[:, 0] + weighted(fading(z.shape[1], _OFF_CURVE_FADING_DAYS), off_curve)
    to.details.update(
        curve_7=on_curve[:, 0],
        off_curve=off_curve[:, 0],
        curve_rank=along_curve(today, pressures, _RANKS_IN_A_WEEK[None].repeat(len(z), axis=0)),
        above_curve=2 * np.arcsinh(np.maximum(today - pressures[:, -1:], 0)),
        below_curve=2 * np.arcsinh(np.maximum(pressures[:, :1] - today, 0)),
    )


def price_pressure(inputs: Floats, prices: Floats) -> Floats:
    """A residual load in units of price: the inputs, weighted by a regression of the last days' prices on them.

    `inputs` is (n, series, 1 + days, 24), the delivery day first and each series of about unit spread. `prices` is
    (n, days, 24), newest first. Returns (n, 1 + days, 24).
    """
    hours = inputs.reshape(*inputs.shape[:2], -1)
    centred = hours - mean(hours[:, :, 24:])[..., None]
    x, y = centred[:, :, 24:], prices.reshape(len(prices), -1, 1)
    slopes = np.linalg.solve(x @ x.mT + _RIDGE * x.shape[2] * np.eye(x.shape[1]), x @ y)
    return (slopes.mT @ centred).reshape(len(prices), -1, 24)


def analogue_prices(pressure: Floats, prices: Floats) -> Floats:
    """(n, 24): the mean price of recent hours with a like pressure at a like time of day, moved by half the gap.

    It follows a bent supply curve, which the regression cannot. Shapes are those of `price_pressure`, in scales.
    """
    hours = pressure.reshape(len(prices), -1).astype(np.float32)
    gap = hours[:, :24, None] - hours[:, None, 24:]
    weights = _nearness(prices.shape[1]) / (1 + (gap / _ANALOGUE_WIDTH) ** 2) ** 2
    moved = prices.reshape(len(prices), 1, -1).astype(np.float32) + np.arcsinh(gap) / 2
    return (np.vecdot(weights, moved) / weights.sum(axis=2)).astype(float)


@cache
def _nearness(days: int) -> Singles:
    """(24, days * 24): of each hour of the delivery day to each earlier hour."""
    apart = np.abs(HOURS[:, None] - HOURS)
    on_the_clock, age = np.minimum(apart, 24 - apart)[:, None], np.arange(days)[:, None]
    nearness = np.exp(-on_the_clock / _ANALOGUE_FADING_TIME - age / _ANALOGUE_FADING_DAYS)
    return nearness.reshape(24, -1).astype(np.float32)


def supply_curve(pressure: Floats, prices: Floats, days: int) -> tuple[Floats, Floats]:
    """(n, days * 24) each: the last days' pressures and prices, both ascending, so that like ranks are paired.

    Shapes are those of `price_pressure`.
    """
    hours = (len(prices), days * 24)
    return np.sort(pressure[:, 1 : 1 + days].reshape(hours)), np.sort(prices[:, :days].reshape(hours))


def along_curve(values: Floats, x: Floats, y: Floats) -> Floats:
    """Reads each row of the (n, ...) `values` off its own curve through the ascending (n, points) `x` and `y`."""
    x = x + _tie_breaker(x.shape[1])
    return np.array([np.interp(values[row], x[row], y[row]) for row in range(len(values))])


@cache
def _tie_breaker(points: int) -> Floats:
    """Where points tie, rounding must not decide between them."""
    return np.linspace(-1e-3, 1e-3, points)
