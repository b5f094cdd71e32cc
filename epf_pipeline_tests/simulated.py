"""Simulated data for tests, in memory."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline.sources.simulation import simulate

FIRST, LAST = date(2023, 1, 1), date(2024, 4, 30)


def demo_market(**settings):
    return build_market("demo", {"first_day": FIRST, **settings})


def demo_series(first=FIRST, last=LAST):
    return simulate(demo_market(), first, last)


def demo_table(first=FIRST, last=LAST):
    return build_features(demo_market(first_day=first), demo_series(first, last))


def issues_of(market, name, values, days, leads=7):
    """An issue two hours before the gate of each of `days`, for `leads` days. Each further day adds 100."""
    frames = []
    for day in days:
        hours = market.clock.periods(day, day + (leads - 1) * DAY)
        ahead = (market.clock.delivery_days(hours) - np.datetime64(day)).astype(int)
        columns = {"period_start": hours, "issued_at": market.gate(day) - timedelta(hours=2)}
        frames.append(
            pd.DataFrame({"series": name, **columns, "value": values.reindex(hours).to_numpy() + 100 * ahead})
        )
    return pd.concat(frames, ignore_index=True).dropna()
