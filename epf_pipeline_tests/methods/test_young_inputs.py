"""An input that begins long after the prices."""

from datetime import date

import pytest

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import FIRST, demo_market, demo_series

BEGINS, QUARTER = date(2024, 1, 10), date(2024, 1, 1)
MARKET, SERIES = demo_market(), demo_series()


def table_with(*names):
    young = {name: SERIES[name][MARKET.clock.instant(BEGINS) :] for name in names}
    return build_features(MARKET, {"price": SERIES["price"], **young})


def test_it_is_read_after_three_weeks_without_waiting_for_the_quarter():
    method, table = Registry()["kernel_ridge"], table_with("wind_forecast")
    plans = [plan_day(method, table, BEGINS + age * DAY) for age in (-1, 20, 21, 62, 63)]
    assert [plan.inputs for plan in plans] == [(), (), *[("wind_forecast",)] * 3]
    assert [plan.anchor for plan in plans] == [QUARTER, QUARTER, *(BEGINS + age * DAY for age in (21, 21, 63))]


def test_an_input_that_a_method_does_not_read_costs_it_no_refit():
    table = build_features(MARKET, {"price": SERIES["price"], "early_price": SERIES["price"][str(BEGINS) :]})
    assert plan_day(Registry()["kernel_ridge"], table, BEGINS + 30 * DAY).anchor == QUARTER


@pytest.mark.parametrize("name", ["kernel_ridge_day", "dnn", "boosted_trees"])
def test_it_lowers_the_error_and_the_old_prices_stay_in_the_window(name):
    def run(table):
        done = backtest(Registry()[name], table, BEGINS + 21 * DAY, BEGINS + 50 * DAY)
        return (done.hourly(MARKET.clock) - SERIES["price"]).abs().mean(), done.outcomes[0].train_start

    error, train_start = run(table_with("wind_forecast", "solar_forecast", "load_forecast"))
    assert error < 0.85 * run(table_with())[0]
    assert train_start == FIRST
