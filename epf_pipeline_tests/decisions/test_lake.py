"""The commands and routes, on a lake with two markets whose clocks change within the outlook."""

import io
import json
import re
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline import Battery, dispatch, score
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.report.page import write_report
from epf_pipeline_tests.lakes import add_prices, backfill, query
from epf_pipeline_tests.server.serving import answer, at, berlin, served
from epf_pipeline_tests.simulated import demo_series

TOMORROW = date(2024, 3, 30)
FIRST = TOMORROW - 62 * DAY
HOURS = demo_series(FIRST, TOMORROW)["price"]
QUARTERS = HOURS.reindex(MarketClock("Europe/Berlin").periods(FIRST, TOMORROW, 15)).ffill()
QUARTERS = (QUARTERS + np.random.default_rng(0).normal(0, 3, len(QUARTERS))).round(2)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    lake = Lake.open(tmp_path_factory.mktemp("decisions") / "lake")
    with at(TOMORROW - DAY, "10:30"):
        set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
        settings = {"first_day": FIRST, "days_ahead": 3, "methods": ["team"]}
        add_prices(lake, QUARTERS[QUARTERS.index < berlin(TOMORROW)], quarter_hours_from=FIRST, **settings)
        add_prices(lake, 2 * HOURS[HOURS.index < berlin(TOMORROW)], "away", **settings)
        for name in ("home", "away"):
            backfill(lake, ["team"], TOMORROW - 18 * DAY, TOMORROW, name)
        up_to_date(lake).close()
    return lake


@pytest.fixture
def lake(morning, tmp_path):
    with at(TOMORROW - DAY, "11:20"):
        yield Lake.open(shutil.copytree(morning.root, tmp_path / "lake"))


def rows(finished):
    assert finished.code == 0, finished.err
    frame = pd.read_csv(io.StringIO(finished.out))
    return frame.set_index(pd.to_datetime(frame.pop("period_start"), utc=True).dt.tz_convert("Europe/Berlin"))


@pytest.mark.parametrize(("options", "periods"), [((), 71), (("--quarter-hours",), 284)])
def test_scenarios_follow_the_stored_quantiles(lake, epf, options, periods):
    options = ("home", "--days", 3, "--format", "csv", *options)
    paths = rows(epf("scenarios", *options)).pivot(columns="scenario", values="price")
    stored = rows(epf("forecast", *options))
    assert paths.shape == (periods, 200)
    for percent in (5, 25, 90):
        assert (paths.le(stored[f"q{percent:02}"], axis=0).mean(axis=1) - percent / 100).abs().max() < 0.011


def test_two_markets_move_together_and_the_route_gives_the_same(lake, epf):
    both = pd.DataFrame(json.loads(epf("scenarios", "home", "away", "--seed", 3, "--format", "json").out))
    assert both.groupby(["scenario", "market"])["price"].mean().unstack().corr().iloc[0, 1] > 0.9
    with served(lake) as client:
        served_rows = pd.DataFrame(answer(client, "/v1/markets/home/scenarios", also="away", seed=3))
    assert served_rows.drop(columns="period_start").equals(both.drop(columns="period_start"))
    assert served_rows["period_start"][0] == "2024-03-29T23:00:00Z"


def test_after_the_auction_only_the_current_dispatch_moves(lake, epf):
    commands = [["scenarios"], ["dispatch", "--days", 2], ["dispatch", "--alternatives", 2], ["explain"]]

    def at_the_gate():
        return [epf(*command, "home", "--day", TOMORROW, "--format", "csv").out for command in commands]

    before = at_the_gate()
    assert all(before)
    with at(TOMORROW - DAY, "14:05"):
        add_prices(lake, QUARTERS[QUARTERS.index >= berlin(TOMORROW)])
        backfill(lake, ["team"], TOMORROW + DAY, TOMORROW + DAY)
        assert at_the_gate() == before

        plan = rows(epf("dispatch", "home", "--now", "--days", 2, "--charge", 0.5, "--format", "csv"))
        with served(lake) as client:
            served_rows = answer(client, "/v1/markets/home/dispatch", now=True, days=2, charge=0.5)
        best = query(lake, "SELECT value FROM current_prices WHERE market = 'home' ORDER BY period_start")
    assert plan.index[0] == berlin(TOMORROW - DAY, "14:15")
    assert plan["price"].tolist() == pytest.approx([value for (value,) in best[-192 - len(plan) : -192]])
    assert plan["mw"].tolist() == pytest.approx(dispatch(plan["price"], Battery(), 0.5)["mw"].tolist())
    assert [row["mw"] for row in served_rows] == pytest.approx(plan["mw"].tolist())


def test_a_changed_battery_values_the_stored_days_again_as_python_does(lake, epf):
    battery = {"capacity_mwh": 8, "wear_per_mwh": 3, "look_ahead_days": 2}
    stored = (
        "SELECT sum(battery_profit), sum(perfect_profit) FROM daily_metrics WHERE market = 'away' AND method = 'team'"
    )
    before = query(lake, stored)
    set_settings(lake, "markets", "away", {"battery": battery})
    with up_to_date(lake, "away") as warehouse:
        outlook = warehouse.sql("FROM outlook WHERE market = 'away' AND method = 'team'").df()
        ((earned, perfect),) = warehouse.sql(stored).fetchall()
    scores = score(outlook, battery=Battery(**battery))
    assert [(earned, perfect)] != before
    assert scores.loc[1, ["battery_profit", "battery_share"]].tolist() == pytest.approx([earned, earned / perfect])
    compared = pd.read_csv(io.StringIO(epf("compare", "away", "team", "naive_day", "--format", "csv").out), index_col=0)
    assert compared.loc["team", "battery_profit"] == pytest.approx(earned, rel=0.1)
    alone = score(outlook, battery=Battery(**battery | {"look_ahead_days": 1}))
    assert alone.loc[1, "battery_profit"] != pytest.approx(earned)


def test_the_report_shows_the_dispatch_its_risk_and_the_reasons(lake, epf):
    page = write_report(lake, "home").read_text()
    chart = json.loads(re.search('id="chart-data">(.*?)</script>', page)[1])["dispatch"]
    plan = rows(epf("dispatch", "home", "--format", "csv"))
    assert chart["charge_mwh"] == pytest.approx(plan["charge_mwh"].tolist())
    low, high = np.quantile(chart["profits"], [0.1, 0.9])
    assert low < (plan["mw"] * plan["price"]).sum() / 4 < high
    assert "recent prices" in page


def test_a_market_of_half_hours_is_dispatched_in_them(lake, epf):
    halves = QUARTERS.groupby(QUARTERS.index.floor("30min")).transform("first")[-96 * 26 : -96]
    add_prices(lake, halves, "isle", methods=["team"], quarter_hours_from=FIRST)
    backfill(lake, ["team"], TOMORROW, TOMORROW, "isle")
    assert len(rows(epf("dispatch", "isle", "--format", "csv"))) == 48


def test_bad_requests_are_refused_with_the_mend(lake, epf):
    add_prices(lake, HOURS[:240], "old", methods=["naive_day"])
    backfill(lake, ["naive_day"], FIRST + 9 * DAY, FIRST + 9 * DAY, "old")
    for command, words in {
        "dispatch home --charge 1.5": "from 0 (empty) to 1 (full)",
        "dispatch home --alternatives 25": "24",
        "dispatch home --day 2023-01-01": "epf run home --start 2023-01-01",
        "scenarios home --count 10001": "from 1 to 10,000",
        "scenarios home old": "no forecast day in common",
        "scenarios home --days 4": "has 3 of the 4 days",
        "scenarios away --quarter-hours": "no quarter-hour forecast",
        f"scenarios home --day {TOMORROW - 10 * DAY}": "too short a record",
    }.items():
        finished = epf(*command.split())
        assert (bool(finished.code), finished.out, words in finished.err) == (True, "", True), finished.err
    with served(lake) as client:
        for path, status in {
            "dispatch?charge=nan": 422,
            "dispatch?now=true&alternatives=2": 422,
            "dispatch?day=2023-01-01": 404,
            "scenarios?count=1001": 422,
            "scenarios?count=600&also=away": 422,
            "scenarios?also=home": 422,
            "scenarios?also=nowhere": 404,
        }.items():
            assert client.get(f"/v1/markets/home/{path}").status_code == status, path
