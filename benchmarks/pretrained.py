"""`chronos` beside the ensemble, and as its fourth member: `python benchmarks/pretrained.py PART...`.

The parts are settings, which compares its settings on days before its release, and accuracy, on days after it.
docs/accuracy.md has the results. Needs the extra `foundation`.
"""

import sys
import time
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
from measuring import DATA

from epf_pipeline.engine.backtest import Backtest, backtest
from epf_pipeline.evaluation.scores import coverage, mae, pinball
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.interface import QUANTILE_LEVELS
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.studies.europe import EuropeFiles
from epf_pipeline.studies.live import finland

FILES = EuropeFiles.find(DATA)
CHRONOS = Registry()["chronos"]
ZONES = ("AT", "BE", "DE_LU", "DK1", "EE", "FI", "FR", "NL", "NO2", "PL", "SE3", "SE4")
SETTINGS = [(42, False), (84, False), (168, False), (336, False), (84, True), (168, True)]


@cache
def prices_alone(zone: str) -> FeatureTable:
    return build_features(build_market(zone.lower(), {}), {"price": FILES.prices(zone)})


def actual(zone: str, first: date, last: date) -> np.ndarray:
    return build_market(zone.lower(), {}).clock.to_grid(FILES.prices(zone), first, last)


def settings() -> None:
    """A week from each of 96 days of 2024 and 2025, the zones in turn. Half precision makes that affordable."""
    import torch

    weeks = [(ZONES[i % len(ZONES)], date(2024, 10, 1) + 4 * i * DAY) for i in range(95)]
    for window, use_calendar in SETTINGS:
        method, errors = with_parameters(CHRONOS, {"window": window, "use_calendar": use_calendar}), []
        with torch.autocast("cpu", torch.bfloat16):
            for zone, day in weeks:
                week = method.week(prices_alone(zone).view(day, window, days_ahead=7))
                errors.append(np.abs([each.hourly for each in week] - actual(zone, day, day + 6 * DAY)).mean(axis=1))
        print(f"{window:>3} days, calendar {use_calendar!s:<5} MAE day 1 {np.mean(errors, axis=0)[0]:.2f},", end=" ")
        print(f"days 1 to 7 {np.mean(errors):.2f}", time.process_time(), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["settings", "accuracy"]:
        globals()[part]()
