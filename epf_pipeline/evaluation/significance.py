"""Is the first forecast more accurate than the second? Three one-sided tests.

Arrays are (days, hours) in time order, padded with NaN where an hour is missing; in a flat array each value is a
day. Only values that all three arrays have are used. A small p-value says that the first forecast is better.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.scores import same_shape

Loss = Literal["absolute", "squared"]

MIN_DAYS = 7
"""With fewer, the statistic and the p-value are NaN."""

_TIE = 1e-9


@dataclass(frozen=True)
class Significance:
    statistic: float
    p_value: float
    """Of the hypothesis that the first forecast is no better. It is 1 if the two have the same losses."""
    count: int
    """The days, or hours, that were compared."""


def diebold_mariano(actual: ArrayLike, first: ArrayLike, second: ArrayLike, loss: Loss = "absolute") -> Significance:
    """Whether the first forecast has the lower daily mean loss on average.

    Loss differences come in spells, so their long-run variance is estimated from the lowest cosine frequencies
    and the statistic is compared with Student's t (Lazarus, Lewis, Stock and Watson 2018). A plain or Newey-West
    variance with normal critical values finds differences that are not there.
    """
    from scipy.special import stdtr

    gain = _daily(_gains(actual, first, second, loss))
    if settled := _without_a_test(gain):
        return settled
    days, swings = len(gain), slow_swings(gain)
    statistic = gain.mean() / max(np.sqrt(np.mean(swings**2) / days), _TIE**2)
    return Significance(float(statistic), float(stdtr(len(swings), -statistic)), days)


def slow_swings(daily: Floats) -> Floats:
    """The lowest cosine frequencies along the first axis, without the mean. Their variance is the long-run one."""
    from scipy.fft import dct

    frequencies = max(1, int(0.4 * len(daily) ** (2 / 3)))
    return np.asarray(dct(daily, norm="ortho", axis=0)[1 : frequencies + 1])


def giacomini_white(actual: ArrayLike, first: ArrayLike, second: ArrayLike, loss: Loss = "absolute") -> Significance:
    """Whether a constant and yesterday's loss difference predict today's; the side is that of the mean difference.

    Its hypothesis is stricter than Diebold and Mariano's: it also rejects two forecasts that are equal on average
    but take turns to lead. The statistic is n R² of regressing ones on the two moments, which allows for losses
    that are large in spells.
    """
    gain = _daily(_gains(actual, first, second, loss))
    if settled := _without_a_test(gain):
        return settled
    scaled = gain / np.abs(gain).max()
    moments = np.column_stack([scaled[1:], scaled[1:] * scaled[:-1]])
    statistic = float((moments @ np.linalg.lstsq(moments, np.ones(len(moments)))[0]).sum())
    one_side = float(np.exp(-statistic / 2)) / 2  # half the tail of chi-squared with two degrees of freedom
    return Significance(statistic, one_side if gain.mean() > 0 else 1 - one_side, len(gain))


def wilcoxon(
    actual: ArrayLike, first: ArrayLike, second: ArrayLike, loss: Loss = "absolute", per_day: bool = False
) -> Significance:
    """Signed-rank test on every pair of losses, which it takes to be independent.

    The hours of a day are not, so its p-values are too small on hourly errors; `per_day` ranks daily mean losses.
    """
    from scipy import stats

    gains = _gains(actual, first, second, loss)
    gain = _daily(gains) if per_day else gains[~np.isnan(gains)]
    if settled := _without_a_test(gain):
        return settled
    result = stats.wilcoxon(gain[np.abs(gain) > _TIE], alternative="greater")
    return Significance(float(result.statistic), float(result.pvalue), len(gain))


def _gains(actual: ArrayLike, first: ArrayLike, second: ArrayLike, loss: Loss) -> Floats:
    """The second forecast's loss minus the first's."""
    y, a, b = same_shape(actual, first, second)
    power = {"absolute": 1, "squared": 2}[loss]
    return np.abs(b - y) ** power - np.abs(a - y) ** power


def _daily(gains: Floats) -> Floats:
    by_day = gains[:, None] if gains.ndim == 1 else gains
    return np.nanmean(by_day[~np.isnan(by_day).all(axis=1)], axis=1)


def _without_a_test(gain: Floats) -> Significance | None:
    if len(gain) and np.abs(gain).max() <= _TIE:
        return Significance(0.0, 1.0, len(gain))
    return Significance(np.nan, np.nan, len(gain)) if len(gain) < MIN_DAYS else None
