"""The four properties, for every registered method, on a lake."""

import pickle
import shutil
from dataclasses import astuple
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.forecasts import update_forecasts
from epf_pipeline.chain.ingest.importing import clean_market, deliver_series
from epf_pipeline.chain.models import ModelUpdate, load_model
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.engine.digests import Reading, TableDigests
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.features.build import build_features
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.registry import Registry, with_parameters
from epf_pipeline_tests.foundation import EVERY_METHOD
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.simulated import demo_market, demo_series, issues_of

REGISTRY = Registry()
# A Monday that starts a month and a quarter is an anchor of every kind but one, and follows a 23-hour day.
ANCHOR = date(2024, 4, 1)
FIRST, LAST = ANCHOR - DAY, ANCHOR + 3 * DAY
DAY_TESTED = ANCHOR + 2 * DAY

pytestmark = pytest.mark.parametrize("name", EVERY_METHOD)


def history_of(name, day=ANCHOR):
    """As little as the method can live with, which keeps the tests quick. Each day slows a pretrained one."""
    method = REGISTRY[name]
    fewest = 22 if method.pretrained_until else 45
    start = day - (370 if method.retrain == "static" else max(fewest, method.min_days + 10)) * DAY
    return demo_market(first_day=start), demo_series(start, day + 8 * DAY)


def forecast_of(name, market, series, day=DAY_TESTED):
    return backtest(REGISTRY[name], build_features(market, series), day, day).outcomes[0].forecast


@pytest.mark.parametrize("day", [date(2024, 3, 29), date(2024, 10, 24)], ids=["spring", "autumn"])
def test_a_backfill_gives_every_lead_what_its_own_morning_would(name, day):
    """The backfill has all later data, and a wild issue a minute after each gate. Both weeks hold a clock change."""
    market, series = history_of(name, day)
    series["load_actual"], series["temperature"] = series["load_forecast"] + 300, series["solar_forecast"] / 2000
    series["early_price"] = series["price"] + series["temperature"]
    # Gaps, so that filling them has its chance to look ahead too.
    series["price"] = series["price"].drop(market.clock.periods(day - DAY, day - DAY)[-2:])
    issues = issues_of(market, "wind_forecast", series.pop("wind_forecast"), days_between(day - 20 * DAY, day + DAY))
    too_late = issues.assign(issued_at=issues["issued_at"] + timedelta(minutes=121), value=-7 * issues["value"])
    issues = pd.concat([issues, too_late])
    series["wind_forecast"] = demo_series(market.first_day, day - 21 * DAY)["wind_forecast"]
    known = {
        key: values[values.index < market.clock.instant(day + DAY - market.spec(key).lag * DAY)]
        for key, values in series.items()
    }

    # The ensemble's own members have their turn, so quick ones take their place.
    method = with_parameters(REGISTRY[name], {"members": ("empirical", "kalman")} if name == "ensemble" else {})

    def outcome(series, issues, first, last):
        table = build_features(market, series, issues=issues)
        return backtest(method, table, first, last, days_ahead=7).outcomes[(day - first).days]

    backfill = outcome(series, issues, day - DAY, day + DAY)
    morning = outcome(known, issues[issues["issued_at"] < market.gate(day)], day, day)

    assert len(morning.forecast.later) == 6
    assert (backfill.note, backfill.outlook_note) == (morning.note, morning.outlook_note)
    np.testing.assert_equal(astuple(backfill.forecast), astuple(morning.forecast))


def test_backfill_equals_production_is_incremental_and_loses_nothing(name, tmp_path):
    market, series = history_of(name)
    lake = Lake.open(tmp_path / "lake")
    market = add_market(lake, "demo", first_day=market.first_day)

    def run(first, last, force=False):
        clean_market(lake, market)
        return ModelUpdate(lake, read_config(lake), market, "test").update(name, first, last, force)

    deliver_series(lake, market, "first", series)
    backfilled = run(FIRST, LAST - DAY).retrains
    alone = forecast_of(name, market, series)
    np.testing.assert_allclose(backfilled[DAY_TESTED].hourly, alone.hourly, atol=1e-6)
    if alone.quantiles is not None:
        np.testing.assert_allclose(backfilled[DAY_TESTED].grids["quantiles"], alone.quantiles.ravel(), atol=1e-6)

    assert run(FIRST, LAST).refitted == [LAST]

    revised = series["price"].reindex(market.clock.periods(DAY_TESTED, DAY_TESTED)) + 9
    deliver_series(lake, market, "revision", {"price": revised})
    assert run(FIRST, LAST).refitted == [LAST]

    update_forecasts(lake, market)
    hours = """SELECT count(forecast) FROM forecasts WHERE method = ? AND delivery_day >= ?
        GROUP BY delivery_day ORDER BY delivery_day"""
    assert query(lake, hours, name, FIRST) == [(23,), (24,), (24,), (24,), (24,)]
    retrains = "SELECT is_current FROM retrains WHERE method = ? AND delivery_day = ? ORDER BY fitted_at"
    assert query(lake, retrains, name, LAST) == [(False,), (True,)]

    before = query(lake, "FROM forecasts ORDER BY ALL")
    for derived in ("hourly", "features", "forecasts"):
        shutil.rmtree(lake.root / derived)
    lake.warehouse_file.unlink()
    assert run(FIRST, LAST).refitted == []
    update_forecasts(lake, market)
    assert query(lake, "FROM forecasts ORDER BY ALL") == before

    method = REGISTRY[name]
    planner = ModelUpdate(lake, read_config(lake), market, "test").planner(name, method, LAST, LAST)
    table, plan = planner.table, planner.plan(LAST)
    view = table.view(LAST, method.memory, plan.inputs, method.reads_quarter_hours, method.young_input_days is not None)
    predicted = method.predict(pickle.loads(pickle.dumps(load_model("demo", name, LAST, lake.root))), view)
    stored = current_retrains(lake, "demo", name)[LAST].hourly
    np.testing.assert_allclose(getattr(predicted, "hourly", predicted), stored, atol=1e-4)


def test_a_fingerprint_changes_whenever_the_view_does(name):
    """So that no stale forecast can survive a revision, wherever in the window it falls."""
    market, series = history_of(name)
    method = REGISTRY[name]

    def seen(series):
        table = build_features(market, series)
        plan = plan_day(method, table, DAY_TESTED)
        views = [table.view(day, method.memory, plan.inputs) for day in (plan.anchor, DAY_TESTED)]
        return TableDigests(table).of(Reading.of(method, plan), DAY_TESTED, 1), pickle.dumps(
            [(view.prices, view.inputs) for view in views]
        )

    fingerprint, view = seen(series)
    for key in ("price", "load_forecast"):
        for back in (-1, 0, 1, 2, 7, 8, 30):
            hour = market.clock.instant(DAY_TESTED - back * DAY)
            other_fingerprint, other_view = seen(series | {key: series[key].mask(series[key].index == hour, 1234.5)})
            assert other_fingerprint != fingerprint or other_view == view
            assert other_fingerprint == fingerprint or back >= market.spec(key).lag
