"""What a forecast read, what was issued, and how its chances held: on the page and in `epf forecast`."""

from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine

from epf_pipeline.chain.ingest.importing import clean_market, deliver_series
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline.report import write_report
from epf_pipeline_tests.lakes import backfill, query
from epf_pipeline_tests.report.test_page import cells
from epf_pipeline_tests.simulated import demo_series, issues_of

CLOCK = MarketClock("Europe/Berlin")
FIRST, LAST = date(2024, 4, 1), date(2024, 6, 12)
SERIES = demo_series(FIRST, LAST + 6 * DAY)


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    """Prices that are often negative, and a wild issue of the wind a minute after each gate."""
    lake = Lake.open(tmp_path_factory.mktemp("windy") / "lake")
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day"]})
    market = add_market(lake, "demo", first_day=FIRST, methods=["team"], days_ahead=2)
    in_time = issues_of(market, "wind_forecast", SERIES["wind_forecast"], days_between(FIRST, LAST))
    late = in_time.assign(issued_at=in_time["issued_at"] + timedelta(minutes=121), value=0.0)
    wind = pd.concat([in_time, late]).set_index(["period_start", "issued_at"])["value"].sort_index()
    deliver_series(lake, market, "issues", {"wind_forecast": wind})
    for day in (LAST - 2 * DAY, LAST):
        deliver_series(lake, market, "prices", {"price": SERIES["price"][CLOCK.periods(FIRST, day - DAY)] - 30})
        clean_market(lake, market)
        backfill(lake, ["team"], LAST - 20 * DAY, day, name="demo")
        with time_machine.travel(CLOCK.instant(day - DAY, time(11))):
            issue_forecasts(lake, market, ["team"], day)
    return lake


def test_the_wind_is_shown_as_it_was_issued_before_the_gate(windy, opened, epf):
    that_day = SERIES["wind_forecast"][CLOCK.periods(LAST, LAST)].mean()
    week_before = SERIES["wind_forecast"][CLOCK.periods(LAST - 7 * DAY, LAST - DAY)].mean()
    with opened(write_report(windy, "demo")) as page:
        assert cells(page, "#drivers td:nth-child(-n+3)") == pytest.approx([that_day, week_before], abs=0.51)
        assert page.inner_text("#drivers td:last-child").split() == ["11", "Jun,", "10:00"]
    printed = epf("forecast", "demo", "--lake", windy.root).out.splitlines()[-1]
    assert printed.split()[0] == "wind_forecast"
    assert f"{100 * (that_day / week_before - 1):+.0f} %" in printed
    assert printed.rstrip().endswith("2024-06-11 10:00")


def test_the_chance_of_a_negative_price_is_held_against_what_came(windy, opened):
    scored = "SELECT negative_chance, actual < 0 FROM forecasts WHERE method = 'team' AND actual IS NOT NULL"
    chance, came = np.array(query(windy, scored), float).T
    groups = np.digitize(chance, [0.02, 0.1, 0.25, 0.5, 0.75, 0.9])
    expected = [100 * came[groups == group].mean() for group in np.unique(groups)]
    assert len(expected) > 3
    with opened(write_report(windy, "demo")) as page:
        assert cells(page, "#calibration td:nth-child(2)") == pytest.approx(expected, abs=0.051)
        assert f"Brier score is {np.mean((chance - came) ** 2):.4f}" in page.inner_text("#negative")
        assert page.locator("#negative-chart .point").count() == len(expected)


def test_the_track_record_has_only_what_was_issued(windy, opened):
    with opened(write_report(windy, "demo")) as page:
        assert cells(page, "#issued td:nth-child(2)") == [1, 1]
        maes = [mae for (mae,) in query(windy, "SELECT mae FROM track_record ORDER BY days_ahead")]
        assert cells(page, "#issued td:nth-child(3)") == pytest.approx(maes, abs=0.0051)
