"""Means in which older days count less, for every row of a history at once."""

from functools import lru_cache

import numpy as np

from epf_pipeline.arrays import Floats

_TINY = 1e-200


def sum_so_far(values: Floats, half_life: float, delay: int) -> Floats:
    """(n, k) for finite (n, k): row i is the fading sum of the rows up to i - `delay`, of which the last counts 1."""
    rows = max(len(values) - delay, 0)
    sums = np.zeros(values.shape)
    sums[delay:] = _weights(rows, half_life) @ values[:rows]
    return sums


def mean_so_far(values: Floats, half_life: float, delay: int, prior_days: float = 0) -> Floats:
    """The fading mean of those rows and of `prior_days` zeros. NaN is passed over, and the mean of nothing is zero."""
    known = ~np.isnan(values)
    counted = known[:, :1] if (known == known[:, :1]).all() else known  # mostly, whole days are missing
    sums = sum_so_far(np.concatenate([np.where(known, values, 0), counted], axis=1), half_life, delay)
    return sums[:, : values.shape[1]] / (sums[:, values.shape[1] :] + max(prior_days, _TINY))


@lru_cache(maxsize=128)
def _weights(rows: int, half_life: float) -> Floats:
    age = np.arange(rows)[:, None] - np.arange(rows)
    return np.tril(np.exp2(-np.arange(rows) / half_life)[np.abs(age)])
