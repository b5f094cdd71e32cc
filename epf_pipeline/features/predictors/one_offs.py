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

_UNHEARD_OF = (1.0, 4.0)
"""Between these, what is left of the day gives way to the usual day: it says nothing even about the direction."""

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
    within = past.clip(low, high)
    if (mean(np.abs(past - within)) <= _LARGE[0] * width[..., 0]).all():
        return past
    if inputs is not None:
        troughs, peaks = _extremes(price_pressure(inputs, within)[:, 1:])
        lowest, highest = _band(troughs, peaks)
        low = low + _STEEPER * np.minimum(troughs - lowest, 0)
        high = high + _STEEPER * np.maximum(peaks - highest, 0)

    excess = np.maximum([past - high, low - past], 0) / width
    size = mean(excess)
    share = np.interp(size, _LARGE, (0, 1)) * np.interp(_support(size) / (size + _TINY), _LASTING, (1, 0))
    above, below = share[..., None] * (excess - _KEPT * np.log1p(excess / _KEPT))
    cut = past - width * (above - below)
    unheard_of = (share * np.interp(size, _UNHEARD_OF, (0, 1))).max(axis=0)[..., None]
    return cut + unheard_of * (median(past[:, :14].mT)[:, None] - cut) if unheard_of.any() else cut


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
