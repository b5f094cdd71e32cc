"""Small lakes of simulated data, and what is in them."""

from datetime import date

import pandas as pd

from epf_pipeline.chain.forecasts import update_forecasts
from epf_pipeline.chain.ingest.importing import import_paths
from epf_pipeline.chain.metrics import update_metrics
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.chain.morning import Options, Run
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline_tests.simulated import demo_series

FIRST, LAST = date(2024, 1, 1), date(2024, 4, 30)


def write_prices(path, prices):
    pd.DataFrame({"time": prices.index.strftime("%Y-%m-%dT%H:%M:%SZ"), "price": prices.to_numpy()}).to_csv(
        path, index=False
    )
    return path


def add_prices(lake, prices=None, name="home", **settings):
    """Imports prices into a custom market on Berlin's clock."""
    prices = demo_series(FIRST, LAST)["price"] if prices is None else prices
    if name not in read_config(lake).markets:
        settings = {"timezone": "Europe/Berlin", "first_day": FIRST, "methods": ["naive_day", "empirical"]} | settings
    market = add_market(lake, name, **settings)
    assert not import_paths(lake, market, [write_prices(lake.root.parent / "prices.csv", prices)]).refused
    return market


def backfill(lake, methods, first, last, name="home", force=False):
    """The chain without Dagster; returns the days that each method refitted."""
    config = read_config(lake)
    market = config.market(name)
    update = ModelUpdate(lake, config, market, run_id="test")
    refitted = {method: update.update(method, first, last, force).refitted for method in methods}
    update_forecasts(lake, market)
    update_metrics(lake, market)
    return refitted


def daily_run(lake, methods, name="home"):
    """The stages of a daily run that follow its downloads, without Dagster, at the time on the clock."""
    config = read_config(lake)
    market = config.market(name)
    day = market.clock.tomorrow()
    run = Run(lake, config, market, "test", methods, day, day, Options(catch_up=True))
    run.issue_default()
    for method in methods:
        run.fit(method)
    run.issue()


def query(lake, sql, *parameters):
    with up_to_date(lake) as db:
        return db.execute(sql, parameters).fetchall()


def contents(lake):
    """What two lakes with the same data and methods must agree on."""
    return [
        query(lake, "FROM observations ORDER BY ALL"),
        query(lake, "SELECT * EXCLUDE (run_id) FROM forecasts ORDER BY ALL"),
        query(lake, "FROM daily_metrics ORDER BY ALL"),
    ]
