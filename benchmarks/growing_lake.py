"""Whether a morning gets slower as the lake fills: `python benchmarks/growing_lake.py [MORNING...]`.

Each lake has the same two years of simulated prices in quarter-hours, and has forecast and issued the week ahead on
so many mornings. The next three are then run as `epf run` and timed. The method is an ensemble of two baselines, whose
own work does not grow, so what is measured is the chain around it.
"""

import resource
import subprocess
import sys
import tempfile
from datetime import date, time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import time_machine
from measuring import python

from epf_pipeline.chain import issuing
from epf_pipeline.chain.ingest.importing import import_paths
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.lake.config_file import add_market, read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.sources.simulation import simulate

TODAY, METHODS = date(2025, 11, 20), ["naive_day", "naive_week", "team"]
RUN_AT = """
import sys, time_machine
from epf_pipeline.cli.app import main
with time_machine.travel(float(sys.argv.pop(1))):
    main()
"""


def deliver(lake: Lake, prices: pd.Series) -> None:
    prices.rename("price").rename_axis("time").to_csv(file := lake.root.with_suffix(".csv"))
    import_paths(lake, read_config(lake).market("home"), [file])


def filled(folder: Path, mornings: int) -> tuple[Lake, pd.Series]:
    """The mornings so far are fitted in one go, and issued one by one."""
    lake, first = Lake.open(folder), TODAY - 730 * DAY
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": METHODS[:2]})
    settings = {"first_day": first, "quarter_hours_from": first, "days_ahead": 7, "methods": METHODS}
    market = add_market(lake, "home", timezone="Europe/Berlin", **settings)
    quarters = market.clock.periods(first, TODAY + 4 * DAY, 15)
    prices = simulate(market, first, TODAY + 4 * DAY)["price"].reindex(quarters).ffill()
    prices = (prices + np.random.default_rng(0).normal(0, 3, len(prices))).round(2)
    days = days_between(TODAY - (mornings - 2) * DAY, TODAY)
    deliver(lake, prices[prices.index < market.clock.instant(TODAY)])
    with time_machine.travel(market.clock.instant(TODAY - DAY, time(10))):
        ModelUpdate(lake, read_config(lake), market, "history").update("team", days[0], days[-1])
    with mock.patch.object(issuing, "auction_is_over", return_value=False):  # their prices are in the lake already
        for day in days:
            with time_machine.travel(market.clock.instant(day - DAY, time(10))):
                issuing.issue_forecasts(lake, market, METHODS, day)
    return lake, prices


def seconds(lake: Lake, prices: pd.Series, today: date) -> float:
    """Of CPU, for the run on that morning."""
    market = read_config(lake).market("home")
    deliver(lake, prices[market.clock.periods(today, today, 15)])
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    moment = market.clock.instant(today, time(10, 30)).timestamp()
    if python("-c", RUN_AT, moment, "--lake", lake.root, "run", "home", stdout=subprocess.DEVNULL).wait():
        raise SystemExit("the run failed")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(*mornings: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        lakes = {count: filled(Path(scratch) / str(count), count) for count in mornings}
        # The first run builds the tables that earlier mornings would have left.
        days = days_between(TODAY, TODAY + 3 * DAY)
        times = np.array([[seconds(*lake, day) for lake in lakes.values()] for day in days])
    medians = np.median(times[1:], axis=0)
    for count, median in zip(mornings, medians, strict=True):
        print(f"morning {count:>4} {median:6.1f} s of CPU {median / medians[0]:6.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (30, 300)))
