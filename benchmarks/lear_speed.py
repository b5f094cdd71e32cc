"""CPU time of `lear` beside the published recipe on scikit-learn's `lars_path` and `Lasso`: same days, one core.

    python benchmarks/lear_speed.py [--lake DIR --market bench_fr] [--days 3]

Without a lake it runs on four years of the simulated market, with two exogenous series like the open benchmark.
"""

import argparse
import time
from collections.abc import Callable
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from epf_pipeline.arrays import Floats
from epf_pipeline.chain.features import update_features
from epf_pipeline.features.build import build_features
from epf_pipeline.features.history import History
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.statistical.lear import WINDOWS, Lear
from epf_pipeline_tests.methods.lear_recipe import recipe_forecast
from epf_pipeline_tests.simulated import demo_market, demo_series


def lear_forecast(history: History) -> Floats:
    method = Lear(window=len(history))
    return method.predict(method.fit(history, np.random.default_rng(0)), history)


def timed(forecast: Callable[[History], Floats], histories: list[History]) -> tuple[float, Floats]:
    """CPU seconds a day, and the forecasts."""
    started = time.process_time()
    forecasts = np.array([forecast(history) for history in histories])
    return (time.process_time() - started) / len(histories), forecasts


def feature_table(lake: str | None, market: str) -> FeatureTable:
    if lake:
        opened = Lake.open(lake, create=False)
        return update_features(opened, read_config(opened).market(market))
    series = demo_series(date(2019, 1, 1), date(2024, 12, 31))
    del series["solar_forecast"]
    return build_features(demo_market(), series)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lake")
    parser.add_argument("--market", default="bench_fr")
    parser.add_argument("--days", type=int, default=3, help="spread evenly over the last 728")
    options = parser.parse_args()
    table = feature_table(options.lake, options.market)
    days = [table.last_known_day - (728 * n // options.days) * DAY for n in range(options.days)]
    inputs = tuple(table.inputs)

    print(f"{'':10}{'scikit-learn s':>16}{'lear s':>10}{'ratio':>8}{'mean gap':>10}")
    totals = np.zeros(2)
    with threadpool_limits(1):
        lear_forecast(table.view(days[0], max(WINDOWS), inputs))  # compiles, or loads the compiled code
        for window in WINDOWS:
            histories = [table.view(day, window, inputs) for day in days]
            (slow, expected), (fast, found) = timed(recipe_forecast, histories), timed(lear_forecast, histories)
            totals += slow, fast
            print(f"lear_{window:<5}{slow:16.3f}{fast:10.4f}{slow / fast:8.0f}{np.abs(found - expected).mean():10.3f}")
    print(f"{'lear':10}{totals[0]:16.3f}{totals[1]:10.4f}{totals[0] / totals[1]:8.0f}")


if __name__ == "__main__":
    main()
