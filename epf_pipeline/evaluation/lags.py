"""Lag analysis: which past values of a series say most about the target.

Series are evenly spaced and aligned, and a lag counts their steps. Pairs with a missing value are left out.
"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epf_pipeline.arrays import Floats
from epf_pipeline.features.dependence import distance_correlation


def pearson_by_lag(target: ArrayLike, lags: Iterable[int], source: ArrayLike | None = None) -> pd.Series:
    """The correlation of target[t] with source[t - lag], or with its own past, by lag. NaN where undefined."""
    return _by_lag(lambda x, y: np.corrcoef(x, y)[0, 1], target, lags, source).rename("pearson")


def distance_correlation_by_lag(target: ArrayLike, lags: Iterable[int], source: ArrayLike | None = None) -> pd.Series:
    """As `pearson_by_lag`, but it sees non-linear dependence too. Its time grows with the square of the length."""
    return _by_lag(distance_correlation, target, lags, source).rename("distance_correlation")


def strongest_lags(correlations: pd.Series, count: int) -> tuple[int, ...]:
    """The `count` lags of the largest absolute correlation, shortest first."""
    return tuple(sorted(int(lag) for lag in correlations.dropna().abs().nlargest(count).index))


def _by_lag(
    measure: Callable[[Floats, Floats], float], target: ArrayLike, lags: Iterable[int], source: ArrayLike | None
) -> pd.Series:
    later = np.asarray(target, dtype=float)
    earlier = later if source is None else np.asarray(source, dtype=float)
    if later.ndim != 1 or later.shape != earlier.shape:
        raise ValueError(f"target and source must be series of one length, not {later.shape} and {earlier.shape}")

    def at(lag: int) -> float:
        if lag < 0:
            raise ValueError(f"a lag counts steps into the past, so it cannot be {lag}")
        x, y = earlier[: max(len(earlier) - lag, 0)], later[lag:]
        known = np.isfinite(x) & np.isfinite(y)
        x, y = x[known], y[known]
        return measure(x, y) if len(x) > 2 and np.ptp(x) > 0 and np.ptp(y) > 0 else np.nan

    return pd.Series({lag: at(lag) for lag in lags}, dtype=float).rename_axis("lag")
