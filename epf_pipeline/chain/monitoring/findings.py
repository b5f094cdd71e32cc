"""What the asset checks look for in the files that their steps wrote."""

from collections import Counter
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market


def incomplete_days(market: Market, hours: pd.DataFrame) -> list[date]:
    """Days between the first and last price that lack a value for some hour. `hours` are the observations."""
    known = hours[(hours["series"] == market.target) & hours["value"].notna()]
    if known.empty:
        return []
    first, last = known["delivery_day"].min().date(), known["delivery_day"].max().date()
    grid = market.clock.to_grid(known.set_index("period_start")["value"], first, last)
    return [first + int(row) * DAY for row in np.flatnonzero(np.isnan(grid).any(axis=1))]


def implausible_days(market: Market, hours: pd.DataFrame) -> list[date]:
    """Days with a price outside the market's limits, which suggests a wrong unit or column."""
    low, high = market.plausible_range
    prices = hours[hours["series"] == "price"]
    return sorted(set(prices.loc[(prices["value"] < low) | (prices["value"] > high), "delivery_day"].dt.date))


def days_short_of_hours(lake: Lake, market: Market, methods: Iterable[str], first: date, last: date) -> list[date]:
    """Days on which one of the methods has a retrain, was not skipped, and yet lacks a forecast for some real hour."""
    real_hours = Counter(market.clock.delivery_days(market.clock.periods(first, last)).tolist())
    short = set()
    for method in methods:
        files = lake.folder("forecasts", market.name, method).glob("*.parquet")
        tables = [read_table(file) for file in files if first.year <= int(file.stem[:4]) <= last.year]
        found = Counter(day for rows in tables if rows for day in rows["delivery_day"].to_numpy().tolist())
        retrains = current_retrains(lake, market.name, method, first, last, points_only=True)
        short |= {day for day, row in retrains.items() if row.status != "skipped" and found[day] != real_hours[day]}
    return sorted(short)
