"""Takes one-off spikes and collapses out of the last weeks' prices, so that no forecast carries them on.

A day's excess is how far its hours lie beyond the band that the other days have reached. The excess is left in where
it is small, where the inputs explain it, and where it lasts. The constants were chosen on 22 zones in 2023 and 2024.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.predictors.merit_order import price_pressure
from epf_pipeline.features.predictors.windows import mean, median

_HOUR_RANK, _DAY_RANK = 3, 5
"""The band ends at the third highest hour of the fifth highest day, and likewise below."""

_LEAST_WIDTH = 0.1
"""Of the band, as a share of its height, for prices that have stood still."""

_LARGE = (0.05, 0.15)
"""Between these mean excesses, in widths of the band, a day goes from being left alone to being cut back in full."""

_LARGE_WITH_INPUTS = (0.7, 1.4)
"""With inputs for the day, smaller excesses teach the members how steep the supply curve is at its ends."""

_UNHEARD_OF, _USUAL_DAYS = (1.0, 4.0), 14
"""Between these, what is left of the day gives way to the median of so many days: it tells not even a direction."""

_LASTING, _LASTING_DAYS = (0.15, 0.35), 4
"""A move lasts if another day has between these shares of its excess, or more. For the newest day that is any of so
many days before it. For an older day it is the newest, so a spike of two days counts only until it is over."""

_KEPT = 0.03
"""In widths of the band: an excess is cut to the logarithm on this scale, which keeps the order of the hours."""

_STEEPER = 3
"""Beyond the band, the inputs explain so many times the move that they would explain within it."""

_TINY = 1e-9


def without_one_offs(past: Floats, inputs: Floats | None = None) -> Floats:
    """For (n, days, 24) prices, newest first. `inputs` is as for `price_pressure`, and reaches as far back."""
    if past.shape[1] < 2 * _DAY_RANK:
        return past
    low, high = _band(*_extremes(past))
    width = np.maximum(high - low, _LEAST_WIDTH * np.abs(high) + _TINY)
    sizes = _sizes(past, low, high) / width[..., 0]
    large = _LARGE if inputs is None else _LARGE_WITH_INPUTS
    if inputs is not None and sizes.max() > large[0]:
        troughs, peaks = _extremes(price_pressure(inputs, past.clip(low, high))[:, 1:])
        lowest, highest = _band(troughs, peaks)
        low = low + _STEEPER * np.minimum(troughs - lowest, 0)
        high = high + _STEEPER * np.maximum(peaks - highest, 0)
        sizes = _sizes(past, low, high) / width[..., 0]
    if sizes.max() <= large[0]:
        return past

    shares = np.interp(sizes, large, (0, 1)) * np.interp(_support(sizes) / (sizes + _TINY), _LASTING, (1, 0))
    rows, days = np.nonzero(shares.any(axis=0))
    shares, sizes = shares[:, rows, days, None], sizes[:, rows, days, None]
    excess, kept = (past - past.clip(low, high))[rows, days], _KEPT * width[rows, 0]
    beyond_kept = np.abs(excess) - kept * np.log1p(np.abs(excess) / kept)
    cut = past[rows, days] - np.where(excess > 0, shares[0], -shares[1]) * beyond_kept
    if (unheard_of := (shares * np.interp(sizes, _UNHEARD_OF, (0, 1))).max(axis=0)).any():
        cut += unheard_of * (median(past[rows, :_USUAL_DAYS].mT) - cut)
    without = past.copy()
    without[rows, days] = cut
    return without


def _sizes(past: Floats, low: Floats, high: Floats) -> Floats:
    """(2, n, days): each day's mean excess above, and below."""
    return mean(np.maximum([past - high, low - past], 0))


def _extremes(days: Floats) -> tuple[Floats, Floats]:
    """(n, days, 1) each: a low and a high hour of each day."""
    ranked = np.sort(days)
    return ranked[..., _HOUR_RANK - 1, None], ranked[..., -_HOUR_RANK, None]


def _band(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """(n, 1, 1) each."""
    return np.sort(lows, axis=1)[:, _DAY_RANK - 1, None], np.sort(highs, axis=1)[:, -_DAY_RANK, None]


def _support(size: Floats) -> Floats:
    """For each of the (2, n, days) excesses, the one in the same direction that tells whether it lasts."""
    support = size[..., :1].repeat(size.shape[-1], axis=-1)
    support[..., 0] = size[..., 1 : 1 + _LASTING_DAYS].max(axis=-1)
    return support
