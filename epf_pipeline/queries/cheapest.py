"""The cheapest hours that are still to come."""

from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.clock import MarketClock

_DECIMALS = 9
"""Means that agree so far are a tie, which the earlier one wins."""


def next_time(clock: MarketClock, at: time, after: datetime) -> datetime:
    """When the clock next reaches `at`. A time that the clock skips is reached when it jumps."""
    minutes = pd.date_range(pd.Timestamp(after).floor("min"), periods=26 * 60, freq="min")
    days_since = (clock.wall_times(minutes) - timedelta(hours=at.hour, minutes=at.minute)).normalize()
    return minutes[1 + np.argmax(days_since[1:] > days_since[:-1])].to_pydatetime()


def stretch_means(prices: Floats, count: int) -> Floats:
    """The mean of the `count` periods from each one on, as far as they fit; NaN where one of them has no price."""
    return sliding_window_view(prices, count).mean(axis=1).round(_DECIMALS) if count <= len(prices) else np.empty(0)


def cheapest_periods(prices: pd.Series, minutes: int, count: int, split: bool = False) -> pd.DatetimeIndex:
    """The starts of the cheapest `count` periods in a row, or with `split` anywhere. Empty if there are too few."""
    prices = prices.dropna()
    if len(prices) < count:
        return prices.index[:0]
    if split:
        return prices.round(_DECIMALS).sort_values(kind="stable").index[:count].sort_values()
    unbroken = prices.asfreq(f"{minutes}min")
    means = stretch_means(unbroken.to_numpy(), count)
    return prices.index[:0] if np.isnan(means).all() else unbroken.index[np.nanargmin(means) :][:count]
