import json
from contextlib import contextmanager
from datetime import date

import numpy as np
import pytest

from epf_pipeline.chain.forecasts import update_forecasts
from epf_pipeline.chain.ingest.importing import clean_market, deliver_series
from epf_pipeline.chain.metrics import update_metrics
from epf_pipeline.chain.models import update_models
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline_tests.browser import chromium
from epf_pipeline_tests.server.conftest import spring  # noqa: F401
from epf_pipeline_tests.simulated import demo_series

MARKUP = '</script><img src=x onerror="document.title=1"><b>%{x}&amp;</b>'
LONG_DAY = date(2024, 10, 27)

CONFIG = f"""
[markets.north]
title = {json.dumps(MARKUP)}
timezone = "Europe/Berlin"
simulated = true
quarter_hours_from = 2024-10-27
methods = ["naive_week", "mean", {json.dumps(MARKUP)}, "broken", "blend"]

[methods.{json.dumps(MARKUP)}]
base = "naive_day"

[methods.broken]
class = "absent:Method"

[methods.blend]
base = "ensemble"
members = ["naive_week", {json.dumps(MARKUP)}]
"""


def filled_lake(folder, first=None, last=LONG_DAY, methods=None):
    """Simulated prices that lack two hours of 20 October and end two days before `LONG_DAY`."""
    lake = Lake.open(folder)
    lake.config_file.write_text(CONFIG)
    config = read_config(lake)
    market = config.market("north")
    series = demo_series(date(2024, 7, 1), date(2024, 10, 25))
    prices = series["price"].copy()
    prices.loc["2024-10-20 08:00":"2024-10-20 09:00"] = np.nan
    deliver_series(lake, market, "made up", {"price": prices.dropna(), MARKUP: series["load_forecast"]})
    clean_market(lake, market)
    if first:
        update_models(lake, config, market, methods or market.methods, first, last)
        update_forecasts(lake, market)
        update_metrics(lake, market)
    return lake


@pytest.fixture(scope="package")
def north(tmp_path_factory):
    return filled_lake(tmp_path_factory.mktemp("north"), date(2024, 7, 10))


@pytest.fixture(scope="package")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def opened(browser):
    """Opens a file, and fails if it logs an error or asks for anything else. The reader is far from the market."""

    @contextmanager
    def open_page(path, width=1280, at=None, **options):
        faults = []
        options |= {"viewport": {"width": width, "height": 900}, "timezone_id": "America/Los_Angeles"}
        with browser.new_page(**options) as page:
            page.set_default_timeout(240_000)  # only keeps a broken test from hanging
            if at:
                page.clock.set_fixed_time(at)
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(error))
            page.on(
                "request", lambda request: request.url.partition("?")[0] != path.as_uri() and faults.append(request.url)
            )
            page.goto(path.as_uri())
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert faults == []

    return open_page
