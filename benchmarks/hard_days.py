"""The ensemble where it is weakest: `python benchmarks/hard_days.py PART...`. docs/accuracy.md has the results.

The parts are week (eight zones in 2025), one_offs (the week after a spike or a collapse) and noise (useless inputs).
Name a folder in EPF_MEMBER_CACHE to keep the members' outlooks there, by their versions: they are most of the time.
"""

import os
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA
from scipy.signal import lfilter

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import Backtest, backtest
from epf_pipeline.engine.driver import first_member_day
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.studies.europe import EuropeFiles

ZONES = ("DE_LU", "NL", "FR", "PL", "SE3", "NO2", "FI", "EE")
ONE_OFFS = {
    "NL": ["2023-07-02"],
    "FI": ["2023-08-21", "2023-11-24", "2024-01-05", "2024-09-13"],
    "DE_LU": ["2024-11-06"],
    "SE1": ["2024-11-19", "2025-08-28"],
    "NO2": ["2024-12-12"],
    "NO4": ["2025-01-22"],
    "LV": ["2025-03-31"],
    "LT": ["2025-10-07"],
}
FIRST, LAST = date(2025, 1, 1), date(2025, 12, 31)
WEEK = range(1, 8)
FILES, REGISTRY = EuropeFiles.find(DATA), Registry()
ENSEMBLE = REGISTRY["ensemble"]


def table_of(zone: str, **inputs: pd.Series) -> FeatureTable:
    market = build_market(zone.lower(), {"series": {name: {"lag": 0} for name in inputs}})
    return build_features(market, {"price": FILES.prices(zone), **inputs})


def with_members(case: str, table: FeatureTable, first: date, last: date) -> FeatureTable:
    days, folder = days_between(first_member_day(ENSEMBLE, table, first), last), os.environ.get("EPF_MEMBER_CACHE")
    members = {}
    for name in ENSEMBLE.member_names:
        file = Path(folder or "", f"{case} {name} {REGISTRY[name].code_version} {days[0]} {last}.npy")
        if folder and file.exists():
            grids = np.load(file)
        else:
            grids = backtest(REGISTRY[name], table, days[0], last, days_ahead=7).outlooks
            if folder:
                np.save(file, grids)
        members[name] = dict(zip(days, grids, strict=True))
    return table.with_members(members)


def outlooks(case: str, table: FeatureTable, first: date, last: date) -> Backtest:
    return backtest(ENSEMBLE, with_members(case, table, first, last), first, last, days_ahead=7)


def scores(zone: str, run: Backtest, days_ahead: int, first: date, last: date) -> dict[str, float]:
    """On the real hours of the delivery days `first` to `last`."""
    clock = build_market(zone.lower(), {}).clock
    actual = FILES.prices(zone).reindex(clock.periods(first, last)).dropna()

    def errors(grid: Floats) -> pd.Series:
        return actual - clock.from_grid(grid, run.first + (days_ahead - 1) * DAY).reindex(actual.index)

    found, quantiles = {"MAE": errors(run.part("hourly", days_ahead)).abs().mean()}, run.part("quantiles", days_ahead)
    for percent in (50, 80, 90):
        low, high = (errors(quantiles[:, :, 49 + sign * percent // 2]) for sign in (-1, 1))
        found[f"{percent} % interval"] = 100 * ((low >= 0) & (high <= 0)).mean()
    return found


def week() -> None:
    rows = {}
    for zone in ZONES:
        table = table_of(zone)
        run = outlooks(zone, table, FIRST - 6 * DAY, LAST)
        naive = [backtest(REGISTRY[name], table, run.first, LAST, days_ahead=7) for name in ("naive_day", "naive_week")]
        for day in WEEK:
            baseline = min(scores(zone, each, day, FIRST, LAST)["MAE"] for each in naive)
            rows[zone, day] = scores(zone, run, day, FIRST, LAST) | {"MAE of the better baseline": baseline}
    found = pd.DataFrame(rows).T
    for name, column in found.items():
        print(f"2025, prices alone, by days ahead: {name}\n{column.unstack().round(3).to_string()}")
    print(f"mean MAE of days 4 to 7: {found['MAE'].unstack().loc[:, 4:].to_numpy().mean():.3f}")


def one_offs() -> None:
    rows = {}
    for zone, days in ONE_OFFS.items():
        for day in map(date.fromisoformat, days):
            run = outlooks(zone, table_of(zone), day + DAY, day + DAY)
            errors = [scores(zone, run, ahead, day + ahead * DAY, day + ahead * DAY)["MAE"] for ahead in WEEK]
            rows[f"{zone} {day}"] = {"day 1": errors[0], "week": np.mean(errors)}
    found = pd.DataFrame(rows).T
    print(f"MAE after a one-off day\n{found.round(1).to_string()}\nmean\n{found.mean().round(2).to_string()}")


def noise() -> None:
    """Each input is a random walk that forgets within about ten days, and starts three months before those scored."""
    hours = pd.date_range("2025-01-01", "2025-07-15", freq="h", tz="UTC")
    first, last = date(2025, 4, 1), date(2025, 6, 30)
    for seed, zone in enumerate(("NL", "SE3")):
        walks = lfilter([1], [1, -0.996], np.random.default_rng(seed).normal(size=(3, len(hours))))
        inputs = {f"noise_{index}": pd.Series(walk, hours) for index, walk in enumerate(walks)}
        runs = (
            outlooks(f"{zone} noise", table_of(zone, **inputs), first - 6 * DAY, last),
            outlooks(zone, table_of(zone), FIRST - 6 * DAY, LAST),
        )
        noisy, plain = (np.array([scores(zone, run, day, first, last)["MAE"] for day in WEEK]) for run in runs)
        print(f"{zone}: day 1 {noisy[0] / plain[0] - 1:+.2%}, week {noisy.mean() / plain.mean() - 1:+.2%}", flush=True)


if __name__ == "__main__":
    parts = {"week": week, "one_offs": one_offs, "noise": noise}
    for part in sys.argv[1:] or parts:
        parts[part]()
