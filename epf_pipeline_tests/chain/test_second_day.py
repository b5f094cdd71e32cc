"""The morning after an evening run: with a failing member, a changed setting, new code or a full disk."""

import csv
import errno
import io
import logging
import shlex
import shutil
from collections import namedtuple
from datetime import date

import numpy as np
import pytest

from epf_pipeline import load_model
from epf_pipeline.chain.ingest.importing import import_paths, withdraw
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake import warehouse
from epf_pipeline.lake.config_file import add_market, read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.methods.statistical.baselines import Naive
from epf_pipeline.server import snapshots
from epf_pipeline_tests.lakes import add_prices, backfill, daily_run, query
from epf_pipeline_tests.readers import one_answer
from epf_pipeline_tests.server.serving import PRICES, answer, at, berlin, served
from epf_pipeline_tests.simulated import demo_series

CLOCK = MarketClock("Europe/Berlin")
FIRST, TODAY, TOMORROW = date(2024, 1, 1), date(2024, 2, 14), date(2024, 2, 15)
SERIES = demo_series(FIRST, TOMORROW + 7 * DAY)
QUARTERS = SERIES["price"].reindex(CLOCK.periods(FIRST, TOMORROW, 15)).ffill()
QUARTERS = (QUARTERS + np.random.default_rng(0).normal(0, 3, len(QUARTERS))).round(2)
METHODS = ["naive_day", "hinted", "team"]


def deliver(lake, name, frame):
    frame.rename_axis("time").to_csv(lake.root.parent / name)
    assert not import_paths(lake, read_config(lake).market("home"), [lake.root.parent / name]).refused


def add_wind(lake, until):
    deliver(
        lake,
        "wind.csv",
        SERIES["wind_forecast"][SERIES["wind_forecast"].index < berlin(until + DAY)].rename("wind_forecast"),
    )


@pytest.fixture(scope="module")
def last_night(tmp_path_factory):
    """After the morning's and the evening's run of the day before `TODAY`."""
    lake = Lake.open(tmp_path_factory.mktemp("night") / "lake")
    with at(TODAY - DAY, "10:30"):
        set_settings(lake, "methods", "hinted", {"class": "epf_pipeline_tests.own_methods:Hinted"})
        set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["hinted", "naive_week"]})
        settings = {"quarter_hours_from": FIRST, "days_ahead": 3, "schedule": True, "methods": ["naive_day", "team"]}
        add_prices(lake, QUARTERS[QUARTERS.index < berlin(TODAY)], **settings)
        add_market(lake, "home", series={"wind_forecast": {"lag": 0}})
        add_wind(lake, TODAY)
        daily_run(lake, METHODS)
    with at(TODAY - DAY, "14:00"):
        add_prices(lake, QUARTERS[CLOCK.periods(TODAY, TODAY, 15)])
        daily_run(lake, METHODS)
        up_to_date(lake).close()
    return lake.root


@pytest.fixture
def home(last_night, tmp_path):
    with at(TODAY, "10:30"):
        yield Lake.open(shutil.copytree(last_night, tmp_path / "lake"))


def tomorrows(lake, table, columns, method="team"):
    sql = f"SELECT DISTINCT {columns} FROM {table} WHERE method = ? AND delivery_day = ? ORDER BY ALL"
    return query(lake, sql, method, TOMORROW)


def suggested(text):
    return shlex.split(text.split("`")[1])[1:]


def test_the_morning_confirms_the_evenings_forecast_and_issues_it_with_its_intervals(home):
    assert tomorrows(home, "forecasts", "provisional") == [(True,)]
    assert tomorrows(home, "issued_forecasts", "status") == []
    retrains = query(home, "SELECT count(*) FROM retrains")
    daily_run(home, METHODS)
    assert tomorrows(home, "forecasts", "provisional") == [(False,)]
    assert query(home, "SELECT count(*) FROM retrains") == retrains
    assert tomorrows(home, "issued", "days_ahead, provisional") == [(1, False), (1, True), (2, False)]

    add_prices(home, QUARTERS[CLOCK.periods(TOMORROW, TOMORROW, 15)])
    for table, prefix in (("outlook", ""), ("quarter_hour_outlook", "quarter_hour_")):
        expected = f"""SELECT avg(abs(forecast - actual)), avg((actual BETWEEN q10 AND q90)::INT) FROM {table}
            WHERE method = 'team' AND days_ahead = 1"""
        found = f"SELECT {prefix}mae, {prefix}coverage_80 FROM track_record WHERE method = 'team' AND days_ahead = 1"
        assert query(home, found) == [pytest.approx(query(home, expected)[0])]


def test_without_a_member_the_morning_issues_the_others_forecast(home, monkeypatch, epf):
    add_market(home, "home", series={"wind_forecast": {"lag": 1}})  # so the evening lacks nothing
    with at(TODAY - DAY, "15:00"):
        daily_run(home, METHODS)
    assert tomorrows(home, "forecasts", "status") == [("ok",)]
    evening = tomorrows(home, "forecasts", "forecast")
    add_prices(home, QUARTERS[CLOCK.periods(TODAY, TODAY, 15)] + 4)
    monkeypatch.setenv("HINTED_FAILS", "day")
    daily_run(home, METHODS)
    assert tomorrows(home, "issued_forecasts", "status") == [("fallback",)]
    assert evening != tomorrows(home, "issued_forecasts", "forecast") == tomorrows(home, "forecasts", "forecast")
    finished = epf("forecast", "home", "--format", "csv")
    assert "member hinted failed" in finished.err
    assert {row["fallback"].lower() for row in csv.DictReader(io.StringIO(finished.out))} == {"true"}


def test_the_printed_command_mends_the_evenings_outlook_too(home, epf):
    with at(TODAY - DAY, "18:00"):
        set_settings(home, "methods", "team", {"selectivity": 2})
        (warning,) = [line for line in epf("status").out.splitlines() if "in no score" in line]
        assert epf(*suggested(warning)).code == 0
        assert "Mend:" not in epf("status").out
        assert query(home, "FROM stale_days") == []
        assert {(row["method"], row["stale"]) for row in one_answer(home)} == {("team", False)}


def test_a_withdrawn_input_keeps_an_outlook_out_of_the_scores_after_an_upgrade(home, monkeypatch):
    day = TODAY - 3 * DAY
    later = SERIES["wind_forecast"][CLOCK.periods(day + DAY, day + 2 * DAY)] + 900
    deliver(home, "issues.csv", later.to_frame("wind_forecast").assign(issued_at=berlin(day - DAY, "09:00")))
    backfill(home, ["hinted"], FIRST, TOMORROW)
    marks = "SELECT days_ahead, bool_and(stale), count(actual) FROM outlook WHERE method = 'hinted' AND "
    marks += "delivery_day - days_ahead + 1 = ? GROUP BY ALL ORDER BY ALL"
    assert query(home, marks, day) == [(1, False, 24), (2, False, 24), (3, False, 24)]

    withdraw(home, read_config(home).market("home"), "issues.csv")
    expected = [(1, False, 24), (2, True, 0), (3, True, 0)]
    assert query(home, marks, day) == expected
    monkeypatch.setattr(Naive, "version", 99)
    assert query(home, marks, day) == expected
    causes = "SELECT cause, causes FROM stale_days WHERE method = 'hinted' AND delivery_day = ?"
    assert query(home, causes, day) == [("outlook", "outlook, release")]


def test_a_failure_on_the_later_days_is_a_failure_and_is_tried_again(home, epf, monkeypatch):
    add_market(home, "home", methods=["hinted"])
    add_wind(home, TOMORROW)
    monkeypatch.setenv("HINTED_FAILS", "later")
    finished = epf("run", "home")
    assert (finished.code, "MemoryError: too large" in finished.err) == (1, True)
    assert tomorrows(home, "issued_forecasts", "status", "hinted") == [("ok",)]
    status = epf("status")
    assert (status.code, "problem: hinted failed on 2024-02-15" in status.out) == (1, True)

    monkeypatch.delenv("HINTED_FAILS")
    assert backfill(home, ["hinted"], TOMORROW, TOMORROW) == {"hinted": [TOMORROW]}
    assert epf("status").code == 0


def test_when_only_another_method_meets_the_gate_the_market_is_unhealthy_and_all_readers_agree(home, epf):
    daily_run(home, ["naive_day"])
    with at(TODAY, "12:30"):
        status = epf("status")
        assert (status.code, "issued the day before its auction" in status.out) == (1, True)
        rows = one_answer(home)
        assert {(row["method"], row["fallback"]) for row in rows} == {("naive_day", True)}
        daily_run(home, METHODS)
        assert {row["method"] for row in one_answer(home)} == {"team"}
        with served(home) as client:
            assert client.get("/health").status_code == 503


def test_readers_notice_new_code_before_the_next_run(home, epf, monkeypatch):
    assert "earlier code" not in epf("status").out
    monkeypatch.setattr(snapshots, "RELEASE", "9.0.0")
    with served(home) as client:
        assert "an earlier release" in client.get("/health").text
    monkeypatch.setattr(Naive, "version", 99)
    assert "made by earlier code" in epf("status").out


def test_a_lake_whose_settings_were_emptied_is_unhealthy(home, epf):
    home.config_file.write_text("")
    status = epf("status")
    assert (status.code, "[markets.home]" in status.out) == (1, True)
    with served(home) as client:
        assert client.get("/health").status_code == 503
        add_market(home, "other", timezone="UTC")
        assert "forecasts for home" in answer(client, "/health")["warnings"][0]


def test_on_a_full_disk_tomorrows_forecast_stays_readable(home, epf, monkeypatch):
    def no_room(source, target):
        raise OSError(errno.ENOSPC, "No space left on device")

    add_wind(home, TOMORROW)
    with monkeypatch.context() as patch, served(home) as client:
        patch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(30e6))
        assert "has 30 MB left" in epf("status").out
        assert "has 30 MB left" in client.get("/health").text
        patch.setattr(warehouse.shutil, "copyfile", no_room)
        daily_run(home, METHODS)
        assert {(row["method"], row["fallback"]) for row in one_answer(home)} == {("team", False)}
        assert not answer(client, PRICES)[-1]["fallback"]
        assert (client.get("/health").status_code, epf("status").code) == (503, 1)
    assert epf("status").code == 0


def test_known_prices_end_the_auction_whatever_the_clock_says(home):
    add_prices(home, QUARTERS[CLOCK.periods(TOMORROW, TOMORROW, 15)][:8])
    backfill(home, ["naive_day"], TOMORROW, TOMORROW)
    assert issue_forecasts(home, read_config(home).market("home"), ["naive_day"], TOMORROW) == []
    assert tomorrows(home, "issued_forecasts", "status", "naive_day") == []


def test_a_repaired_price_is_not_served_as_cleared(home):
    hours = SERIES["price"][CLOCK.periods(TOMORROW, TOMORROW)]
    add_prices(home, hours.drop(hours.index[10]))
    assert query(
        home, "SELECT quality FROM observations WHERE series = 'price' AND period_start = ?", hours.index[10]
    ) == [("interpolated",)]
    with served(home) as client:
        rows = answer(client, PRICES, start=TOMORROW, days=1, minutes=60)
    assert [n for n, row in enumerate(rows) if not row["known"]] == [10]


def test_an_ensemble_says_that_it_has_no_model(home, caplog):
    with caplog.at_level(logging.WARNING):
        assert load_model("home", "team", TODAY, home.root) is None
    assert "Its members have models: hinted, naive_week" in caplog.text


def test_the_newest_weeks_of_a_long_year_stand_in_a_file_of_their_own(lake):
    add_prices(lake)
    backfill(lake, ["naive_day"], date(2024, 1, 2), date(2024, 3, 25))
    settled = lake.folder("forecasts", "home", "naive_day") / "2024.parquet"
    before = settled.stat().st_mtime_ns
    backfill(lake, ["naive_day"], date(2024, 3, 26), date(2024, 3, 26))
    assert settled.stat().st_mtime_ns == before
    for last in (date(2024, 3, 26), date(2024, 4, 30)):
        backfill(lake, ["naive_day"], date(2024, 3, 26), last)
        days = (last - date(2024, 1, 1)).days
        counts = "SELECT count(*), count(DISTINCT delivery_day) FROM {}"
        assert query(lake, counts.format("daily_metrics")) == [(days, days)]
        assert query(lake, counts.format("forecasts")) == [(len(CLOCK.periods(date(2024, 1, 2), last)), days)]
