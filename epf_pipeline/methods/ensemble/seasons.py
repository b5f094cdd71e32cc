"""Which way the season is about to move prices, judged by the same weeks of earlier years."""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History

_DAYS_BEFORE, _DAYS_AFTER = 21, 14
"""Whole weeks, so that weekends cancel. Chosen on ten zones in 2024, and on four markets before 2021."""

_PRIOR_YEARS = 1
"""Years of evidence that nothing moves: one year's move is mostly its weather."""

_TINY = 1e-9


def seasonal_move(history: History) -> Floats:
    """(24,): how far each hour's asinh((price - median) / mean deviation) rose from the weeks before to those after."""
    assert history.later is not None
    prices, moves = history.later.earlier_prices, []
    for years in range(1, len(prices) // 365 + 1):
        same_day = len(prices) - round(years * 365.25)
        weeks = prices[same_day - _DAYS_BEFORE : same_day + _DAYS_AFTER]
        if same_day >= _DAYS_BEFORE and np.isnan(weeks[:, 0]).sum() <= 3:
            centred = weeks - np.median(weeks[~np.isnan(weeks)])
            z = np.arcsinh(centred / (np.nanmean(np.abs(centred)) + _TINY))
            moves.append(np.nanmean(z[_DAYS_BEFORE:], axis=0) - np.nanmean(z[:_DAYS_BEFORE], axis=0))
    return sum(moves, np.zeros(24)) / (len(moves) + _PRIOR_YEARS)
