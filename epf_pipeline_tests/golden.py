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
DAYS_AHEAD = 3
THINNED = 5
"""Of the larger parts, only every so many periods are pinned."""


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
    quarters += np.resize([2, 0.5, -0.5, -2], len(quarters))
    return build_features(market, series, quarters)


def forecasts_of(name):
    """Each part of the method's forecasts as one flat list."""
    method = Registry()[name]
    table = _table(370 if method.retrain == "static" else max(70, method.min_days + 10))
    made = [outcome.forecast for outcome in backtest(method, table, FIRST, LAST, days_ahead=DAYS_AHEAD).outcomes]
    parts = {"hourly": np.concatenate([forecast.hourly for forecast in made])}
    parts |= _optional_parts(made[-1])
    parts["later"] = np.concatenate([day.hourly[::THINNED] for day in made[-1].later])
    parts |= {f"later {part}": values[::THINNED] for part, values in _optional_parts(made[-1].later[-1]).items()}
    return {part: values.round(4).ravel().tolist() for part, values in parts.items()}


def _optional_parts(forecast):
    columns = {
        "quantiles": np.s_[:, QUANTILES],
        "quarter_hours": np.s_[:],
        "quarter_hour_bands": np.s_[::THINNED, ::3],
        "negative_chance": np.s_[:],
        "block_bands": np.s_[:],
    }
    return {part: values[kept] for part, kept in columns.items() if (values := getattr(forecast, part)) is not None}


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
