"""A row per hour, whose columns are the target and the exogenous series at the same hour of earlier days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History


@dataclass(frozen=True)
class HourRows:
    """`n` past hours in time order, without those of stand-in days, and the 24 of the delivery day."""

    columns: list[tuple[str | None, int]]
    """The series (None is the target) and how many days back."""
    inputs: Floats
    """(n, k)"""
    targets: Floats
    """(n,)"""
    days: NDArray[np.datetime64]
    """(n,): the day of each row."""
    today: Floats
    """(24, k)"""


def hour_rows(history: History, target_lags: Sequence[int], input_lags: Mapping[str, Sequence[int]]) -> HourRows:
    """Lags are in days. Those of an input count from its newest day that is known at the auction."""
    columns: list[tuple[str | None, int]] = [(None, lag) for lag in target_lags]
    columns += [(name, lag) for name, lags in input_lags.items() for lag in lags]
    start, end = max((lag for _, lag in columns), default=0), len(history)
    table = np.empty((end + 1 - start, 24, len(columns)))
    for position, (name, lag) in enumerate(columns):
        table[..., position] = (history.prices if name is None else history.inputs[name])[start - lag : end + 1 - lag]
    observed = history.observed[start:]
    kept = np.flatnonzero(observed) if observed.any() else np.arange(len(observed))
    return HourRows(
        columns=[(name, lag + (0 if name is None else history.lags[name])) for name, lag in columns],
        inputs=table[kept].reshape(24 * len(kept), len(columns)),
        targets=history.prices[start + kept].ravel(),
        days=np.repeat(np.datetime64(history.first_day) + (start + kept).astype("timedelta64[D]"), 24),
        today=table[-1],
    )
