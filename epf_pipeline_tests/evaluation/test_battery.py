import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.evaluation.daily import daily_scores
from epf_pipeline.markets.market import Battery

batteries = st.just(Battery()) | st.builds(
    Battery,
    power_mw=st.sampled_from([0.3, 1, 50]),
    capacity_mwh=st.sampled_from([0.5, 2, 3.7, 200]),
    round_trip_efficiency=st.sampled_from([0.5, 0.87, 1]),
    cycles_per_day=st.sampled_from([0.5, 1, 1.5, 2, 4]),
)


@st.composite
def days_of_prices(draw, count=1):
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    prices = rng.normal(draw(st.sampled_from([-20, 10, 80])), 30, (count, draw(st.integers(23, 25))))
    return prices.round(draw(st.sampled_from([2, -1])))  # whole tens give ties and zeros


def optimum(prices, battery, minutes=60):
    """Variables: bought, sold, level at the end of the period, whether the period charges."""
    n, power = len(prices), battery.power_mw * minutes / 60
    one, zero = np.eye(n), np.zeros((n, n))
    balance = np.hstack([-battery.round_trip_efficiency * one, one, one - np.eye(n, k=-1), zero])
    result = milp(
        np.r_[prices, -prices, np.zeros(2 * n)],
        constraints=[
            LinearConstraint(balance, 0, 0),
            LinearConstraint(np.hstack([one, zero, zero, -power * one]), ub=0),
            LinearConstraint(np.hstack([zero, one, zero, power * one]), ub=power),
            LinearConstraint(np.repeat([0, 1, 0, 0], n), ub=battery.cycles_per_day * battery.capacity_mwh),
        ],
        bounds=Bounds(0, np.r_[np.full(2 * n, power), np.full(n - 1, battery.capacity_mwh), 0, np.ones(n)]),
        integrality=np.repeat([0, 0, 0, 1], n),
        options={"mip_rel_gap": 0},
    )
    return -result.fun


@settings(max_examples=80)
@given(days_of_prices(), batteries)
@example(np.linspace([-50.0], [-49.0], 24).T, Battery(cycles_per_day=12))  # too many cases to branch on
def test_the_schedule_is_feasible_and_earns_the_optimum_of_an_integer_program(prices, battery):
    schedule = best_schedule(prices, battery)
    level = np.cumsum(np.where(schedule > 0, -schedule, -schedule * battery.round_trip_efficiency))
    slack = 1e-6 * battery.power_mw
    assert np.abs(schedule).max() <= battery.power_mw + slack
    assert -slack <= level.min() <= level.max() <= battery.capacity_mwh + slack
    assert level[-1] == pytest.approx(0, abs=slack)
    assert schedule[schedule > 0].sum() <= battery.cycles_per_day * battery.capacity_mwh + slack
    assert profit(schedule, prices)[0] == pytest.approx(optimum(prices[0], battery), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("periods", [92, 96, 100])
@pytest.mark.parametrize("battery", [Battery(), Battery(power_mw=3, round_trip_efficiency=0.8, cycles_per_day=2)])
def test_on_quarter_hours_with_a_negative_noon_it_earns_the_optimum_too(periods, battery):
    noon = np.exp(-(((np.arange(periods) - 52) / 10) ** 2))
    prices = np.random.default_rng(periods).normal(80 - 95 * noon, 12)[None]
    assert (prices < 0).sum() > 3
    earned = profit(best_schedule(prices, battery, minutes=15), prices)[0]
    assert earned == pytest.approx(optimum(prices[0], battery, minutes=15))


@given(days_of_prices(count=3), batteries)
def test_no_forecast_earns_more_than_perfect_foresight(prices, battery):
    actual, unrelated, noise = prices
    forecasts = [unrelated, actual + noise / 1000, actual]
    frame = pd.concat(
        pd.DataFrame({"delivery_day": day, "actual": actual, "forecast": forecast, "reference": np.nan})
        for day, forecast in enumerate(forecasts)
    )
    daily = daily_scores(frame, battery)
    assert (daily["battery_profit"] <= daily["perfect_profit"]).all()
    assert daily["battery_profit"].iloc[-1] == daily["perfect_profit"].iloc[-1]


@given(days_of_prices(count=3), batteries)
def test_a_day_is_scheduled_alike_alone_and_padded_among_others(prices, battery):
    padded = np.pad(prices, ((0, 0), (0, 2)), constant_values=np.nan)
    together = best_schedule(padded, battery)
    assert not together[:, -2:].any()
    assert profit(together, padded)[1] == pytest.approx(profit(best_schedule(prices[1:2], battery), prices[1:2])[0])


def test_the_default_battery_on_a_day_worked_out_on_paper():
    prices = np.full((1, 24), 50.0)
    prices[0, [2, 3, 4, 18, 19]] = 10, -20, 30, 100, 120
    assert profit(best_schedule(prices, Battery()), prices)[0] == pytest.approx(220 - 10 + 20 - 30 * (2 / 0.9 - 2))


def test_a_flat_forecast_trades_nothing():
    assert not best_schedule(np.full((1, 24), 50.0), Battery()).any()
