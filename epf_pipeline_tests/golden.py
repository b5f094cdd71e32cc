"""Golden forecasts: a few days of every method on simulated data, pinned beside the method's version.

After raising a method's `version`, or adding a method, record it with `python -m epf_pipeline_tests.golden`.
That never changes what is pinned for a version that it already holds.
"""

import json
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_market, demo_series

FILE = Path(__file__).with_name("golden.json")

# An anchor of every kind but the yearly one, and two days of updates.
FIRST, LAST = date(2024, 4, 1), date(2024, 4, 3)
QUANTILES = [4, 49, 94]


def version_of(name):
    """An ensemble's forecasts also move with its members' versions."""
    registry = Registry()
    return " ".join(registry[each].code_version for each in reversed(registry.with_members([name])))


@cache
def _table(days):
    start = FIRST - days * DAY
    market, series = demo_market(first_day=start, quarter_hours_from=FIRST - 30 * DAY), demo_series(start, LAST)
    series["gas_price"] = series["price"].rolling(240, min_periods=1).mean().round(2) / 3
    hours = series["price"]
    quarters = hours.reindex(pd.date_range(hours.index[0], periods=4 * len(hours), freq="15min")).interpolate()
    return build_features(market, series, quarters + np.resize([2, 0.5, -0.5, -2], len(quarters)))


def forecasts_of(name):
    """Each part of the method's forecasts as one flat list."""
    method = Registry()[name]
    table = _table(370 if method.retrain == "static" else max(70, method.min_days + 10))
    made = [outcome.forecast for outcome in backtest(method, table, FIRST, LAST).outcomes]
    parts = {"hourly": np.concatenate([forecast.hourly for forecast in made])}
    if made[-1].quantiles is not None:
        parts["quantiles"] = made[-1].quantiles[:, QUANTILES].ravel()
    if made[-1].quarter_hours is not None:
        parts["quarter_hours"] = made[-1].quarter_hours
    return {part: values.round(4).tolist() for part, values in parts.items()}


def pinned():
    return json.loads(FILE.read_text()) if FILE.exists() else {}


if __name__ == "__main__":
    before, lines = pinned(), []
    for name in Registry().entries:
        entry = before.get(name, {})
        if entry.get("version") != version_of(name):
            entry = {"version": version_of(name), **forecasts_of(name)}
            print(f"recorded {name}: {entry['version']}")
        lines.append(f"{json.dumps(name)}: {json.dumps(entry)}")
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
