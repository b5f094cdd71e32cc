import shutil
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.ingest.importing import import_paths
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline_tests.lakes import add_prices, daily_run
from epf_pipeline_tests.server.serving import at, berlin
from epf_pipeline_tests.simulated import demo_series


@dataclass
class Auction:
    """One lake, as the runs before and after the auction for `day` left it. Copy it before writing to it."""

    day: date
    prices: pd.Series
    morning: Lake
    afternoon: Lake


def auction(folder, day):
    first, eve = day - 45 * DAY, day - DAY
    series = demo_series(first, day)
    quarters = series["price"].reindex(MarketClock("Europe/Berlin").periods(first, day, 15)).ffill()
    prices = (quarters + np.random.default_rng(0).normal(0, 3, len(quarters))).round(2)

    morning = Lake.open(folder / "morning")
    with at(eve, "10:30"):
        set_settings(morning, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
        settings = {"first_day": first, "quarter_hours_from": first, "days_ahead": 7, "schedule": True}
        market = add_prices(morning, prices[prices.index < berlin(day)], methods=["team"], **settings)
        series["load_forecast"].rename("load_forecast").rename_axis("time").to_csv(folder / "load.csv")
        assert not import_paths(morning, market, [folder / "load.csv"]).refused
        daily_run(morning, ["team"])
        up_to_date(morning).close()

    afternoon = Lake.open(shutil.copytree(morning.root, folder / "afternoon"))
    with at(eve, "14:00"):
        add_prices(afternoon, prices[prices.index >= berlin(day)])
        daily_run(afternoon, ["team"])
        up_to_date(afternoon).close()
    return Auction(day, prices, morning, afternoon)


@pytest.fixture(scope="session")
def spring(tmp_path_factory):
    return auction(tmp_path_factory.mktemp("spring"), date(2024, 3, 31))


@pytest.fixture(scope="session")
def autumn(tmp_path_factory):
    return auction(tmp_path_factory.mktemp("autumn"), date(2024, 10, 27))


@pytest.fixture(params=["spring", "autumn"])
def change(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def copy(spring, tmp_path):
    """The spring morning's lake, where the `epf` fixture finds it, at 11:20 on that morning."""
    with at(spring.day - DAY, "11:20"):
        yield Lake.open(shutil.copytree(spring.morning.root, tmp_path / "lake"))
