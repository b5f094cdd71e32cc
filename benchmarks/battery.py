"""CPU time of the battery's schedule, beside an integer program solved day by day, on simulated prices."""

import time
from datetime import date

import numpy as np

from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.markets.market import Battery
from epf_pipeline_tests.evaluation.test_battery import optimum
from epf_pipeline_tests.simulated import demo_market, demo_series

FIRST, LAST = date(2020, 1, 1), date(2025, 12, 31)
SOLVER_TAKES_EVERY = 20


def main() -> None:
    prices = demo_market().clock.to_grid(demo_series(FIRST, LAST)["price"], FIRST, LAST)
    print(f"{len(prices)} days, {(prices < 0).any(axis=1).sum()} with negative prices")
    for cycles in (1, 2):
        battery = Battery(cycles_per_day=cycles)
        started = time.process_time()
        profits = profit(best_schedule(prices, battery), prices)
        scheduled = time.process_time()
        optima = [optimum(day, battery) for day in prices[::SOLVER_TAKES_EVERY]]
        ours, solver = (scheduled - started) / len(prices), (time.process_time() - scheduled) / len(optima)
        gap = np.abs(profits[::SOLVER_TAKES_EVERY] - optima).max()
        print(f"{cycles} a day: {1000 * ours:.3f} ms a day, solver {1000 * solver:.1f} ms; largest gap {gap:.1e}")


if __name__ == "__main__":
    main()
