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
from epf_pipeline.engine.basis import Planner
from epf_pipeline.engine.driver import first_member_day
from epf_pipeline.evaluation.scores import coverage, mae, pinball
from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.interface import QUANTILE_LEVELS
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline.studies.europe import EuropeFiles
from epf_pipeline.studies.live import finland

FILES = EuropeFiles.find(DATA)
CHRONOS = Registry()["chronos"]
FIRST, LAST = date(2025, 10, 21), date(2025, 12, 31)
WARM_UP = 28 * DAY
"""The days of `chronos` from which the ensemble learns its first weight. A lake would give it 120, at that cost."""
ZONES = ("AT", "BE", "DE_LU", "DK1", "EE", "FI", "FR", "NL", "NO2", "PL", "SE3", "SE4")
SETTINGS = [(42, False), (84, False), (168, False), (84, True)]


@cache
def prices_alone(zone: str) -> FeatureTable:
    return build_features(build_market(zone.lower(), {}), {"price": FILES.prices(zone)})


def actual(zone: str, first: date, last: date) -> np.ndarray:
    return build_market(zone.lower(), {}).clock.to_grid(FILES.prices(zone), first, last)


def settings() -> None:
    """A week from each of 95 days of 2024 and 2025, the zones in turn. Half precision makes that affordable."""
    import torch

    weeks = [(ZONES[i % len(ZONES)], date(2024, 10, 1) + 4 * i * DAY) for i in range(95)]
    for window, use_calendar in SETTINGS:
        method, errors = with_parameters(CHRONOS, {"window": window, "use_calendar": use_calendar}), []
        with torch.autocast("cpu", torch.bfloat16):
            for zone, day in weeks:
                week = method.week(prices_alone(zone).view(day, window, days_ahead=7))
                errors.append(np.abs([each.hourly for each in week] - actual(zone, day, day + 6 * DAY)).mean(axis=1))
        print(f"{window:>3} days, calendar {use_calendar!s:<5} MAE day 1 {np.mean(errors, axis=0)[0]:.2f},", end=" ")
        print(f"days 1 to 7 {np.mean(errors):.2f}", flush=True)


def accuracy() -> None:
    for zone, table in {"FI": finland(FILES), "DE_LU": prices_alone("DE_LU")}.items():
        CHRONOS.week(table.view(FIRST, 7))  # loads the weights
        started = time.process_time()
        pretrained = backtest(CHRONOS, table, FIRST - WARM_UP, LAST, days_ahead=7)
        print(f"{zone}: {(time.process_time() - started) / len(pretrained.outcomes):.1f} CPU seconds a day for chronos")
        print(beside_the_ensemble(zone, table, pretrained).round(3).to_string(), flush=True)


def beside_the_ensemble(zone: str, table: FeatureTable, pretrained: Backtest) -> pd.DataFrame:
    ensemble = Registry()["ensemble"]
    start = first_member_day(ensemble, table, FIRST)
    members = {name: backtest(Registry()[name], table, start, LAST, days_ahead=7) for name in ensemble.member_names}

    def of(members: dict[str, Backtest]) -> Backtest:
        results = {name: {each.plan.day: each for each in run.outcomes} for name, run in members.items()}
        method = with_parameters(ensemble, {"members": tuple(members)})
        return backtest(method, Planner("ensemble", method, table, results).table, FIRST, LAST, days_ahead=7)

    runs = {
        "ensemble": of(members),
        "chronos": Backtest(FIRST, pretrained.outcomes[WARM_UP.days :]),
        "four members": of(members | {"chronos": pretrained}),
    }
    came = np.stack([actual(zone, FIRST + n * DAY, LAST + n * DAY) for n in range(7)], axis=1)
    rows = {}
    for label, leads in {"day 1": np.s_[:, :1], "days 1 to 7": np.s_[:, :]}.items():
        for name, run in runs.items():
            quantiles = np.stack([run.part("quantiles", n) for n in range(1, 8)], axis=1)[leads]
            by_day = [each[leads].reshape(len(came), -1) for each in (came, run.outlooks, runs["ensemble"].outlooks)]
            one_sided = diebold_mariano(*by_day).p_value
            rows[label, name] = {
                "MAE": mae(*by_day[:2]),
                "two-sided p against the ensemble": np.nan if name == "ensemble" else 2 * min(one_sided, 1 - one_sided),
                "pinball": pinball(came[leads], quantiles, QUANTILE_LEVELS),
                "in the 90 % interval": coverage(came[leads], quantiles[..., 4], quantiles[..., 94]),
            }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    for part in sys.argv[1:] or ["settings", "accuracy"]:
        globals()[part]()
