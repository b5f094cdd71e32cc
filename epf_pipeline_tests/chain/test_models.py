from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.models import ModelUpdate, load_model
from epf_pipeline.errors import MissingDataError
from epf_pipeline.lake.config_file import add_market, read_config, set_settings
from epf_pipeline.lake.feature_store import features_file
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.statistical.baselines import Mean
from epf_pipeline_tests import own_methods
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, query
from epf_pipeline_tests.simulated import demo_series

APRIL, REVISED = date(2024, 4, 1), date(2024, 4, 10)
FLAKY = {"class": "epf_pipeline_tests.own_methods:Flaky"}


def revise(lake):
    add_prices(lake, demo_series(REVISED, REVISED)["price"] + 5)


def statuses(lake, method):
    sql = "SELECT status, note FROM retrains WHERE method = ? AND is_current AND status <> 'ok' ORDER BY delivery_day"
    return query(lake, sql, method)


def test_a_revised_price_refits_the_days_that_read_it(lake):
    add_prices(lake)
    methods = ["naive_day", "naive_week", "mean"]
    backfill(lake, methods, APRIL, LAST)
    revise(lake)
    assert backfill(lake, methods, APRIL, LAST) == {
        "naive_day": [REVISED + DAY],
        "naive_week": days_between(REVISED + DAY, REVISED + 7 * DAY),
        "mean": days_between(REVISED + DAY, LAST),
    }


def test_new_parameters_a_new_version_and_force_each_refit(lake, monkeypatch):
    add_prices(lake)
    set_settings(lake, "methods", "short", {"base": "mean", "window": 7})
    backfill(lake, ["short"], APRIL, APRIL)
    assert backfill(lake, ["short"], APRIL, APRIL) == {"short": []}
    set_settings(lake, "methods", "short", {"window": 8})
    assert backfill(lake, ["short"], APRIL, APRIL) == {"short": [APRIL]}
    monkeypatch.setattr(Mean, "version", 99)
    assert backfill(lake, ["short"], APRIL, APRIL) == {"short": [APRIL]}
    assert backfill(lake, ["short"], APRIL, APRIL, force=True) == {"short": [APRIL]}
    assert query(lake, "SELECT count(*), count_if(is_current) FROM retrains") == [(4, 1)]


def test_methods_read_the_stored_feature_table(lake):
    add_prices(lake)
    backfill(lake, ["naive_day"], APRIL, APRIL)
    table = pq.read_table(features_file(lake, "home"))
    position = table.schema.get_field_index("price_d1_h00")
    pq.write_table(
        table.set_column(position, "price_d1_h00", pa.repeat(777.0, len(table))), features_file(lake, "home")
    )
    backfill(lake, ["naive_day"], APRIL, APRIL)
    assert query(lake, "SELECT arg_min(forecast, period_start) FROM forecasts") == [(777,)]


def test_a_day_without_enough_history_says_why(lake):
    add_prices(lake)
    backfill(lake, ["naive_week"], FIRST + 6 * DAY, FIRST + 7 * DAY)
    assert statuses(lake, "naive_week") == [("skipped", "not enough history: needs 7 complete days before it, has 6")]
    assert query(lake, "SELECT DISTINCT delivery_day FROM forecasts") == [(FIRST + 7 * DAY,)]


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_clock_change_days_are_forecast_and_scored_on_their_real_hours(lake, day, hours):
    prices = demo_series(day - 2 * DAY, day)["price"]
    add_prices(lake, prices)
    backfill(lake, ["naive_day"], day, day)
    rows = np.array(query(lake, "SELECT forecast, actual FROM forecasts ORDER BY period_start"))
    yesterday = prices.iloc[24:48].to_numpy()
    np.testing.assert_array_equal(
        rows[:, 0], np.delete(yesterday, 2) if hours == 23 else np.insert(yesterday, 2, yesterday[2])
    )
    np.testing.assert_array_equal(rows[:, 1], prices.iloc[48:])
    assert query(lake, "SELECT hours, mae FROM daily_metrics") == [(hours, pytest.approx(np.abs(np.diff(rows)).mean()))]


def test_a_repaired_price_is_never_an_actual(lake):
    prices = demo_series(FIRST, LAST)["price"]
    add_prices(lake, prices.drop(prices["2024-04-01 10:00":"2024-04-01 10:00"].index))
    backfill(lake, ["naive_day"], APRIL, APRIL)
    assert query(lake, "SELECT count(value) FROM observations WHERE delivery_day = ?", APRIL) == [(24,)]
    assert query(lake, "SELECT count(forecast), count(actual) FROM forecasts") == [(24, 23)]


def test_recent_models_are_kept_and_older_ones_refitted(lake):
    add_prices(lake)
    backfill(lake, ["mean"], APRIL, LAST)
    kept = sorted(lake.folder("models", "home", "mean").glob("fitted/*"))
    assert [file.name[:10] for file in kept] == [str(day) for day in days_between(LAST - 6 * DAY, LAST)]
    for day in (APRIL, LAST):
        assert query(lake, "SELECT DISTINCT forecast FROM forecasts WHERE delivery_day = ?", day) == [
            (load_model("home", "mean", day),)
        ]
    with pytest.raises(MissingDataError, match="not enough history"):
        load_model("home", "mean", FIRST)


def test_a_failed_day_is_recorded_and_tried_again(lake, monkeypatch):
    add_prices(lake)
    set_settings(lake, "methods", "flaky", FLAKY)
    monkeypatch.setenv("FLAKY_DAYS", str(REVISED))
    backfill(lake, ["flaky"], APRIL, LAST)
    assert statuses(lake, "flaky") == [("failed", "RuntimeError: out of luck")]
    assert query(lake, "SELECT count(*) FROM daily_metrics") == [(29,)]
    monkeypatch.delenv("FLAKY_DAYS")
    assert backfill(lake, ["flaky"], APRIL, LAST) == {"flaky": [REVISED]}
    assert statuses(lake, "flaky") == []


@pytest.mark.parametrize(
    ("members", "note"),
    [
        (["flaky", "naive_day"], "member flaky failed"),
        (["flaky"], "naive_standard stands in for team: member flaky failed"),
    ],
)
def test_the_default_method_falls_back_along_the_chain(lake, monkeypatch, members, note):
    add_prices(lake, methods=["team"])
    set_settings(lake, "methods", "flaky", FLAKY)
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": members})
    monkeypatch.setenv("FLAKY_DAYS", str(REVISED))
    backfill(lake, ["team"], REVISED, REVISED)
    assert statuses(lake, "team") == [("fallback", note)]
    assert query(lake, "SELECT count(forecast) FROM forecasts WHERE method = 'team' AND status = 'fallback'") == [(24,)]
    monkeypatch.delenv("FLAKY_DAYS")
    backfill(lake, ["team"], REVISED, REVISED)
    assert statuses(lake, "team") == []


def test_a_slow_run_on_old_data_does_not_replace_a_newer_forecast(lake):
    market = add_prices(lake)
    slow = ModelUpdate(lake, read_config(lake), market, "slow")
    revise(lake)
    backfill(lake, ["naive_day"], REVISED + DAY, REVISED + DAY)
    slow.update("naive_day", REVISED, REVISED + DAY)
    assert query(lake, "SELECT run_id FROM retrains WHERE is_current ORDER BY delivery_day") == [("slow",), ("test",)]


def test_concurrent_runs_store_each_day_once(lake):
    add_prices(lake)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda start: backfill(lake, ["naive_day"], APRIL + start * DAY, LAST - start * DAY), (0, 0, 5)))
    assert query(lake, "SELECT count(*), count(DISTINCT delivery_day) FROM retrains") == [(30, 30)]


@pytest.mark.parametrize("change", [{"series": {"price": {"lag": 2}}}, {"holidays": "IT"}])
def test_lags_and_holidays_rebuild_the_feature_table(lake, change):
    before = update_features(lake, add_prices(lake))
    after = update_features(lake, add_market(lake, "home", **change))
    assert (after.target.lag, after.holiday.sum()) != (before.target.lag, before.holiday.sum())


@pytest.mark.parametrize("harm", ["none", "missing", "flipped", "another day's", "revised data"])
def test_the_next_day_goes_on_from_a_kept_model_only_if_that_is_sound(lake, monkeypatch, harm):
    add_prices(lake)
    set_settings(lake, "methods", "counting", {"class": "epf_pipeline_tests.own_methods:Counting"})
    backfill(lake, ["counting"], REVISED, REVISED + DAY)
    older, newest = sorted(lake.folder("models", "home", "counting").glob("fitted/*"))
    if harm == "revised data":
        add_prices(lake, demo_series(APRIL, APRIL)["price"] + 5)
    elif harm != "none":
        content = bytearray(older.read_bytes() if harm == "another day's" else newest.read_bytes())
        content[-45] ^= harm == "flipped"
        older.unlink()
        newest.unlink() if harm == "missing" else newest.write_bytes(content)
    monkeypatch.setattr(own_methods, "FITS", [])
    backfill(lake, ["counting"], REVISED + 2 * DAY, REVISED + 2 * DAY)
    assert len(own_methods.FITS) == (harm != "none")
    total = "SELECT sum(value) FROM observations WHERE delivery_day BETWEEN ? AND ?"
    newest_forecast = "SELECT sum(forecast) FROM forecasts WHERE delivery_day = ?"
    assert query(lake, newest_forecast, REVISED + 2 * DAY)[0] == pytest.approx(
        query(lake, total, APRIL, REVISED + DAY)[0]
    )
