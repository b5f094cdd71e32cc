from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import epf_pipeline as epf
from epf_pipeline.decisions.dispatch import alternatives, best_dispatch
from epf_pipeline.errors import ConfigError, EpfError, InputError
from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.evaluation.daily import daily_scores
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.markets.market import Battery

CLOCK = MarketClock("Europe/Berlin")
SPRING, SUMMER, AUTUMN = date(2024, 3, 31), date(2024, 6, 1), date(2024, 10, 27)

batteries = st.builds(
    Battery,
    power_mw=st.sampled_from([0.5, 1, 3]),
    capacity_mwh=st.sampled_from([0.7, 2, 8]),
    round_trip_efficiency=st.sampled_from([0.6, 0.9, 1]),
    cycles_per_day=st.sampled_from([0.5, 1, 2]),
    wear_per_mwh=st.sampled_from([0, 4]),
    fee_per_mwh=st.sampled_from([0, 1.5]),
)


def made_up_prices(seed, first=SUMMER, days=1, minutes=60):
    """Negative around noon, and now and then at other times."""
    index = CLOCK.periods(first, first + (days - 1) * DAY, minutes).tz_convert(CLOCK.timezone)
    noon = np.exp(-(((index.hour - 13) / 1.5) ** 2))
    return pd.Series(np.random.default_rng(seed).normal(55 - 90 * noon, 25).round(1), index)


def optimum(prices, battery, charge, left=(0, np.inf)):
    """In MW, with a choice in every period. Variables: bought, sold, level at the period's end, whether it charges."""
    n, hours, power = len(prices), (prices.index[1] - prices.index[0]).seconds / 3600, battery.power_mw
    one, zero, p = np.eye(n), np.zeros((n, n)), prices.to_numpy()
    opening = np.r_[charge * battery.capacity_mwh, np.zeros(n - 1)]
    by_day = pd.get_dummies(prices.index.date).to_numpy(float).T
    rows = [
        ([-hours * battery.round_trip_efficiency * one, hours * one, one - np.eye(n, k=-1), zero], opening, opening),
        ([one, zero, zero, -power * one], -np.inf, 0),
        ([zero, one, zero, power * one], -np.inf, power),
        ([0 * by_day, hours * by_day, 0 * by_day, 0 * by_day], 0, battery.cycles_per_day * battery.capacity_mwh),
        ([zero[-1:], zero[-1:], one[-1:], zero[-1:]], *left),
    ]
    result = milp(
        hours * np.r_[p + battery.fee_per_mwh, battery.fee_per_mwh + battery.wear_per_mwh - p, np.zeros(2 * n)],
        constraints=[LinearConstraint(sparse.csr_array(np.hstack(blocks)), *limits) for blocks, *limits in rows],
        bounds=Bounds(0, np.repeat([power, power, battery.capacity_mwh, 1], n)),
        integrality=np.repeat([0, 0, 0, 1], n),
        options={"mip_rel_gap": 0},
    )
    return -result.fun


def checked_profit(plan, prices, battery, charge):
    """Follows the plan period by period."""
    hours, level, earned, sold = (plan.index[1] - plan.index[0]).seconds / 3600, charge * battery.capacity_mwh, 0, {}
    for start, mw, stated in zip(plan.index, plan["mw"], plan["charge_mwh"], strict=True):
        level -= hours * (mw if mw > 0 else mw * battery.round_trip_efficiency)
        sold[start.date()] = sold.get(start.date(), 0) + hours * max(mw, 0)
        earned += hours * (mw * prices[start] - abs(mw) * battery.fee_per_mwh - max(mw, 0) * battery.wear_per_mwh)
        assert abs(mw) <= battery.power_mw
        assert 0 <= stated <= battery.capacity_mwh
        assert abs(stated - level) < 1e-5
    assert max(sold.values()) <= battery.cycles_per_day * battery.capacity_mwh + 1e-5
    return earned


@pytest.mark.parametrize(
    ("first", "days", "minutes", "periods"), [(SPRING, 1, 15, 92), (AUTUMN, 1, 15, 100), (AUTUMN - DAY, 3, 60, 73)]
)
@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), battery=batteries, charge=st.floats(0, 1))
def test_a_dispatch_earns_the_optimum_of_an_integer_program(first, days, minutes, periods, seed, battery, charge):
    prices = made_up_prices(seed, first, days, minutes)
    plan = epf.dispatch(prices, battery, charge)
    assert (len(plan), list(plan.columns)) == (periods, ["mw", "charge_mwh"])
    assert checked_profit(plan, prices, battery, charge) == pytest.approx(optimum(prices, battery, charge), abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 10_000), batteries)
def test_so_does_a_day_from_empty_to_empty_with_wear_and_fees(seed, battery):
    prices = made_up_prices(seed)
    earned = profit(best_schedule(prices.to_numpy()[None], battery), prices.to_numpy(), battery)
    assert earned[0] == pytest.approx(optimum(prices, battery, 0, left=(0, 0)), abs=1e-3)


def test_it_rests_where_trading_gains_nothing():
    assert not epf.dispatch(made_up_prices(0) * 0, Battery(round_trip_efficiency=1), 0.5)["mw"].any()


@pytest.mark.parametrize(
    ("spoil", "charge", "error", "words"),
    [
        (lambda p: p, 1.01, ConfigError, "from 0 .* to 1"),
        (lambda p: p, np.nan, ConfigError, "charge is nan"),
        (lambda p: p.where(p.index.hour != 5), 0, InputError, "no value at 2024-06-01 05:00"),
        (lambda p: p[p.index.hour != 5], 0, InputError, "120 minutes after 2024-06-01 04:00"),
        (lambda p: p.to_frame(), 0, InputError, "one Series"),
        (lambda p: p.tz_localize(None), 0, InputError, "no time zone"),
    ],
)
def test_bad_input_is_named(spoil, charge, error, words):
    with pytest.raises(error, match=words):
        epf.dispatch(spoil(made_up_prices(0)), Battery(), charge)


def test_a_solver_that_runs_out_of_time_gives_no_schedule():
    with pytest.raises(EpfError, match="fewer days"):
        best_dispatch(made_up_prices(0, days=7, minutes=15), Battery(), seconds=1e-9)


@settings(max_examples=5)
@given(batteries, st.sampled_from([0, 0.4, 1]))
def test_alternatives_are_feasible_end_as_the_plan_does_and_state_their_worth(battery, charge):
    paths = pd.DataFrame({seed: made_up_prices(seed) for seed in range(30)})
    plan = best_dispatch(made_up_prices(99, days=2), battery, charge)
    earned = []
    for _, rows in alternatives(plan, paths, battery, charge, 3).groupby("alternative"):
        earned.append([checked_profit(rows, paths[each], battery, charge) for each in paths])
        assert rows["charge_mwh"].iloc[-1] == pytest.approx(plan["charge_mwh"].iloc[23], abs=1e-6)
        assert rows["expected_profit"].iloc[0] == pytest.approx(np.mean(earned[-1]))
        if rows["mw"].max() > 0:
            at_break_even = paths.mean(axis=1).mask(rows["mw"] > 0, rows["break_even"])
            assert checked_profit(rows, at_break_even, battery, charge) == pytest.approx(0, abs=1e-5)
    assert (np.diff(np.maximum.accumulate(earned).mean(axis=1)) > 0).all()


def test_two_alternatives_cover_a_morning_peak_and_an_evening_peak():
    flat = made_up_prices(0) * 0 + 50
    paths = pd.DataFrame({hour: flat.mask(flat.index.hour == hour, 200) for hour in (8, 19)})
    battery = Battery(capacity_mwh=1)
    offered = alternatives(best_dispatch(flat, battery), paths, battery, 0, 5)
    assert sorted(offered.index.hour[offered["mw"] > 0]) == [8, 19]
    assert set(offered["chance_best"]) == {0.5}


def test_a_battery_that_looks_ahead_is_scored_as_if_dispatched_each_morning():
    battery, actual = Battery(capacity_mwh=8, wear_per_mwh=2, look_ahead_days=2), made_up_prices(0, SPRING - DAY, 5)
    first, second = made_up_prices(1, SPRING - DAY, 5), made_up_prices(2, SPRING - DAY, 5)
    day = pd.Series(actual.index.date, actual.index)
    actual.iloc[60] = np.nan
    columns = {"delivery_day": day, "actual": actual, "forecast": first, "forecast_2": second, "reference": np.nan}
    charge, wanted, carried = 0, [], []
    for each in day.unique():
        if actual[day == each].isna().any():
            wanted.append(np.nan)
            continue
        plan = epf.dispatch(pd.concat([first[day == each], second[day == each + DAY]]), battery, charge)
        plan = plan[plan.index.date == each]
        wanted.append(checked_profit(plan, actual, battery, charge))
        charge = plan["charge_mwh"].iloc[-1] / 8
        carried.append(charge)
    assert max(carried) > 0
    assert daily_scores(pd.DataFrame(columns), battery)["battery_profit"].tolist() == pytest.approx(wanted, nan_ok=True)
