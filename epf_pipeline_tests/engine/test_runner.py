import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from epf_pipeline.engine import runner
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.errors import EpfError
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.registry import Registry
from epf_pipeline.methods.statistical.baselines import Mean, Naive
from epf_pipeline_tests.simulated import demo_market, demo_series, demo_table

FIRST, LAST = date(2024, 2, 1), date(2024, 3, 24)


class Counter(Mean):
    """Its forecast tells the seed of its fit and the number of updates since."""

    def fit(self, history, rng):
        return rng.random()

    def update(self, model, history):
        return model + 1

    def predict(self, model, history):
        return np.full(24, model)


class NotANumber(Naive):
    def predict(self, model, history):
        return np.full(24, np.nan)


def test_baselines_equal_their_definitions():
    clock, prices, table = demo_market().clock, demo_series()["price"], demo_table()
    periods = clock.periods(FIRST, LAST)
    yesterday, last_week = prices.shift(24)[periods], prices.shift(168)[periods]
    standard = last_week.where(clock.wall_times(periods).day_of_week.isin([0, 5, 6]), yesterday)
    for name, expected in {"naive_day": yesterday, "naive_week": last_week, "naive_standard": standard}.items():
        np.testing.assert_array_equal(backtest(Registry()[name], table, FIRST, LAST).hourly(clock), expected)
    week = prices[clock.periods(FIRST - 7 * DAY, FIRST - DAY)].mean()
    np.testing.assert_allclose(backtest(Mean(window=7), table, FIRST, FIRST).grid, week)


def test_state_restarts_at_anchors_with_a_seed_of_its_own():
    values = backtest(Counter(retrain="monthly"), demo_table(), FIRST, LAST).grid[:, 0]
    assert np.floor(values).tolist() == [*range(29), *range(24)]
    assert values[0] != values[29]


def test_a_static_model_is_fitted_once_on_the_first_year():
    outcomes = backtest(Counter(retrain="static"), demo_table(), date(2023, 12, 31), date(2024, 3, 1)).outcomes
    assert outcomes[0].status == "skipped"
    assert {(o.train_start, o.train_end, o.forecast.hourly[0] < 1) for o in outcomes[1:]} == {
        (date(2023, 1, 1), date(2023, 12, 31), True)
    }


def test_data_older_than_the_markets_first_day_has_its_own_static_fit():
    table = build_features(demo_market(first_day=date(2030, 1, 1)), demo_series())
    assert backtest(Counter(retrain="static"), table, FIRST, FIRST).outcomes[0].train_end == date(2023, 12, 31)


def test_worker_processes_give_the_same_forecasts(monkeypatch):
    method, table = Counter(retrain="weekly"), demo_table()
    alone = backtest(method, table, FIRST, LAST).grid
    monkeypatch.setenv("EPF_WORKERS", "2")
    monkeypatch.setattr(runner, "_SECONDS_WORTH_A_POOL", 0)
    np.testing.assert_array_equal(backtest(method, table, FIRST, LAST).grid, alone)


def test_libraries_that_a_method_loads_late_have_one_thread_too():
    script = """
import os
from epf_pipeline_tests.engine.test_runner import *
del os.environ["OMP_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]

class Threads(Mean):
    def fit(self, history, rng):
        import scipy.linalg, sklearn.ensemble, threadpoolctl
        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

assert "sklearn" not in sys.modules
print(backtest(Threads(), demo_table(), FIRST, FIRST).grid[0, 0])
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.stdout == "1.0\n", finished.stderr


def test_a_forecast_that_is_not_finite_is_a_failure():
    with pytest.raises(EpfError, match="24 finite numbers"):
        backtest(NotANumber(), demo_table(), FIRST, FIRST)
