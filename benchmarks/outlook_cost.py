"""What seven days cost beside one, in CPU seconds on one core: `python benchmarks/outlook_cost.py`.

The ensemble and its members forecast April to December 2025, from prices that begin in 2022.
"""

import os
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from measuring import DATA

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.studies.europe import EuropeFiles
from epf_pipeline.studies.live import finland


def germany(files: EuropeFiles) -> FeatureTable:
    return build_features(build_market("de_lu", {}), {"price": files.prices("DE_LU")})


CASES = {"DE-LU, prices alone": germany, "FI, wind as issued": finland}
FIRST, LAST = pd.to_datetime(["2025-04-01", "2025-12-31"]).date


def seconds(case: str, days_ahead: int) -> float:
    table, registry, started = CASES[case](EuropeFiles.find(DATA)), Registry(), time.process_time()
    days, members = pd.date_range(FIRST, LAST).date, {}
    for name in registry["ensemble"].member_names:
        run = backtest(registry[name], table, FIRST, LAST, days_ahead=days_ahead)
        members[name] = dict(zip(days, run.outlooks, strict=True))
    backtest(registry["ensemble"], table.with_members(members), FIRST, LAST, days_ahead=days_ahead)
    return time.process_time() - started


if __name__ == "__main__":
    os.environ["EPF_WORKERS"] = "1"
    # A process for each run, since predictors are cached.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for case in CASES:
            one, seven = pool.map(seconds, [case] * 2, [1, 7])
            print(f"{case:<20} one day {one:5.1f} s, seven days {seven:5.1f} s, ratio {seven / one:.2f}", flush=True)
