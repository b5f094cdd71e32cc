"""The outlook, quarter-hours and the track record in the warehouse, across both clock changes."""

import csv
import io
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine
from scipy.optimize import Bounds, LinearConstraint, milp

from epf_pipeline.chain import issuing
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import add_market, read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, query
from epf_pipeline_tests.simulated import demo_series

CLOCK = MarketClock("Europe/Berlin")
APRIL = date(2024, 4, 1)


def quarter_hour_prices(first, last):
    """Low enough to be negative around noon."""
    hours = demo_series(first, last)["price"] - 45
    quarters = hours.reindex(CLOCK.periods(first, last, 15)).interpolate()
    return (quarters + np.random.default_rng(0).normal(np.resize([4, 1, -1, -4], len(quarters)), 2)).round(2)


def frame(lake, sql, *parameters):
    with up_to_date(lake) as db:
        return db.execute(sql, parameters).df()


@pytest.fixture(scope="module", params=[date(2024, 3, 31), date(2024, 10, 27)], ids=["92", "100"])
def changing(request, tmp_path_factory):
    """A lake with a week's outlook for the eight days up to a clock change, and that day."""
    day, lake = request.param, Lake.open(tmp_path_factory.mktemp("outlook") / "lake")
    first = day - 60 * DAY
    prices = quarter_hour_prices(first, day + 6 * DAY)
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
    battery = {"cycles_per_day": 1.5}
    add_prices(lake, prices, first_day=first, quarter_hours_from=first, days_ahead=7, methods=["team"], battery=battery)
    backfill(lake, ["team"], day - 7 * DAY, day)
    return lake, day, prices


def test_the_day_of_a_clock_change_has_its_real_periods_in_every_table(changing):
    lake, day, prices = changing
    hours, quarters = CLOCK.periods(day, day), CLOCK.periods(day, day, 15)
    copies = {"forecasts": 1, "quantiles": 99, "outlook": 7}
    copies |= {"quarter_hour_forecasts": 1, "quarter_hour_quantiles": 7, "quarter_hour_outlook": 7}
    for table, each in copies.items():
        rows = frame(lake, f"FROM {table} WHERE method = 'team' AND delivery_day = ? ORDER BY period_start", day)
        assert list(rows["period_start"]) == list((quarters if "quarter" in table else hours).repeat(each))
        assert rows.notna().all(axis=None)
    rows = frame(lake, "FROM quarter_hour_outlook WHERE delivery_day = ?", day)
    assert list(rows["actual"]) == list(prices[rows["period_start"]])
    counts = "SELECT hours, quarter_hours FROM daily_metrics WHERE method = 'team' AND delivery_day = ?"
    assert query(lake, counts, day) == [(len(hours), len(quarters))]
    blocks = frame(lake, "FROM block_outlook WHERE delivery_day = ? AND days_ahead = 3", day).set_index("block")
    assert blocks.loc["baseload", "actual"] == pytest.approx(prices[quarters].mean())
    assert blocks.loc["peak", "actual"] == pytest.approx(
        prices[quarters].tz_convert("CET").between_time("8:00", "19:45").mean()
    )


def test_day_1_is_the_forecast_and_quarter_hours_average_to_hours(changing):
    lake = changing[0]
    columns = "method, delivery_day, period_start, forecast, actual, negative_chance"
    assert query(lake, f"SELECT {columns} FROM outlook WHERE days_ahead = 1 ORDER BY ALL") == query(
        lake, f"SELECT {columns} FROM forecasts ORDER BY ALL"
    )
    gaps = """SELECT max(abs(forecast - mean)), count(DISTINCT days_ahead) FROM outlook JOIN (
        SELECT method, days_ahead, date_trunc('hour', period_start) AS period_start, avg(forecast) AS mean
        FROM quarter_hour_outlook GROUP BY ALL) USING (method, days_ahead, period_start)"""
    assert query(lake, gaps) == [(pytest.approx(0, abs=1e-9), 7)]
    same = """SELECT bool_and(q05 = q.forecast) FROM outlook JOIN quantiles q USING (method, period_start)
        WHERE days_ahead = 1 AND level = 0.05"""
    assert query(lake, same) == [(True,)]


def optimum(prices):
    """MWh sold by 1 MW and 2 MWh at 1.5 cycles. The variables are energy bought, energy sold, and whether it buys."""
    n = len(prices)
    one, zero, so_far = np.eye(n), np.zeros((n, n)), np.tri(n)
    constraints = [
        LinearConstraint(np.hstack([0.9 * so_far, -so_far, zero]), 0, np.append(np.full(n - 1, 2), 0)),
        LinearConstraint(np.repeat([[0, 1, 0]], n, axis=1), ub=3),
        LinearConstraint(np.hstack([one, zero, -0.25 * one]), ub=0),
        LinearConstraint(np.hstack([zero, one, 0.25 * one]), ub=0.25),
    ]
    cost, whole = np.concatenate([prices, -prices, np.zeros(n)]), np.repeat([0, 0, 1], n)
    x = milp(cost, constraints=constraints, bounds=Bounds(0, 1), integrality=whole, options={"mip_rel_gap": 0}).x
    return x[n : 2 * n] - x[:n]


def test_quarter_hour_scores_and_the_battery_equal_their_definitions(changing):
    lake, day, _ = changing
    where = "WHERE method = 'team' AND delivery_day = ? ORDER BY ALL"
    forecast, actual = frame(lake, f"FROM quarter_hour_forecasts {where}", day)[["forecast", "actual"]].to_numpy().T
    bands = frame(lake, f"FROM quarter_hour_quantiles {where}", day)
    errors = actual.repeat(7) - bands["forecast"]
    scores = frame(lake, f"FROM daily_metrics {where}", day).iloc[0]
    assert scores["quarter_hour_mae"] == pytest.approx(np.abs(forecast - actual).mean())
    assert scores["quarter_hour_pinball"] == pytest.approx((errors * (bands["level"] - (errors < 0))).mean())
    assert scores["quarter_hour_perfect_profit"] == pytest.approx(optimum(actual) @ actual)
    # Where two quarter-hours have the same forecast, either may be traded. A trace of the real prices decides that.
    unlucky, lucky = (optimum(forecast + trace * actual) @ actual for trace in (-1e-5, 1e-5))
    assert unlucky - 1e-6 <= scores["quarter_hour_battery_profit"] <= lucky + 1e-6 < 1.02 * unlucky
    assert scores["quarter_hour_perfect_profit"] > scores["perfect_profit"]


def test_the_leaderboard_by_days_ahead_and_the_commands(changing, epf):
    lake, day, _ = changing
    board = frame(lake, "FROM outlook_leaderboard WHERE method = 'team' ORDER BY days_ahead")
    rows = frame(lake, "FROM outlook WHERE method = 'team'")
    expected = (rows["forecast"] - rows["actual"]).abs().groupby(rows["days_ahead"]).mean()
    assert (list(board["days"]), list(board["mae"])) == ([8] * 7, pytest.approx(list(expected)))

    printed = epf("forecast", "home", "--day", day - 2 * DAY, "--days", 7, "--format", "csv", "--lake", lake.root).out
    week = list(csv.DictReader(io.StringIO(printed)))
    assert [pd.Timestamp(row["period_start"]) for row in week] == list(CLOCK.periods(day - 2 * DAY, day + 4 * DAY))
    stored = rows[rows["delivery_day"] - pd.to_timedelta(rows["days_ahead"] - 1, "D") == str(day - 2 * DAY)]
    assert [float(row["q90"]) for row in week] == list(stored.sort_values("period_start")["q90"])
    assert "baseload" in epf("forecast", "home", "--days", 3, "--quarter-hours", "--lake", lake.root).out
    compared = epf("compare", "home", "team", "naive_day", "--days-ahead", 3, "--lake", lake.root).out
    assert "8 shared days, 3 days ahead" in compared
    assert compared.splitlines()[-1].split()[:3] == ["7", "8", f"{expected[7]:.3f}"]


def test_a_shorter_outlook_refits_nothing_and_a_longer_one_does(lake, epf):
    add_prices(lake, methods=["naive_day"])
    days = "--start", APRIL, "--end", APRIL
    for ahead, retrains, leads in ((1, 1, 1), (3, 2, 3), (1, 2, 3), (2, 2, 3)):
        assert epf("run", "home", *days, "--days-ahead", ahead).code == 0
        assert query(lake, "SELECT (SELECT count(*) FROM retrains), max(days_ahead) FROM outlook") == [
            (retrains, leads)
        ]
    assert "the outlook has 3 of the 5 days" in epf("forecast", "home", "--days", 5).err


def test_the_track_record_scores_the_last_issue_and_no_revision_rewrites_it(lake):
    prices = demo_series(FIRST, LAST)["price"]
    market = add_prices(lake, prices[: CLOCK.instant(APRIL) - timedelta(hours=1)], methods=["naive_day"], days_ahead=2)
    for hour, revision in ((9, 0), (10, 5), (11, 5), (13, 9)):
        add_prices(lake, prices[CLOCK.periods(APRIL - DAY, APRIL - DAY)] + revision)
        with time_machine.travel(CLOCK.instant(APRIL - DAY, time(hour))):
            backfill(lake, ["naive_day"], APRIL, APRIL)
            issue_forecasts(lake, market, ["naive_day"], APRIL)
    assert query(lake, "SELECT hour(issued_at), count(*) FROM issued_outlook GROUP BY ALL ORDER BY ALL") == [
        (7, 48),
        (8, 48),
    ]
    add_prices(lake, prices)
    grid = CLOCK.to_grid(prices, APRIL - DAY, APRIL + DAY)
    expected = [(lead, 1, pytest.approx(np.abs(grid[0] + 5 - grid[lead]).mean())) for lead in (1, 2)]
    assert query(lake, "SELECT days_ahead, days, mae FROM track_record ORDER BY ALL") == expected
    add_market(lake, "home", target="other")
    assert query(lake, "FROM track_record") == []


def test_nothing_is_issued_if_the_gate_closes_while_it_is_being_prepared(lake, monkeypatch):
    add_prices(lake)
    market, day = read_config(lake).market("home"), LAST + DAY
    backfill(lake, ["naive_day"], day, day)
    with time_machine.travel(market.gate(day) - timedelta(seconds=1), tick=False) as clock:
        read = issuing.current_retrains
        monkeypatch.setattr(issuing, "current_retrains", lambda *given: clock.shift(1) or read(*given))
        assert issue_forecasts(lake, market, ["naive_day"], day) == []
    assert query(lake, "SELECT (SELECT count(*) FROM issued_forecasts), count(*) FROM issued_outlook") == [(0, 0)]
