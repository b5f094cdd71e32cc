"""An input's slips are set aside, and what really happens is read."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epf_pipeline.features.build import build_features
from epf_pipeline.features.plausibility import Flaw
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import build_market
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline_tests.simulated import demo_series, issues_of

FIRST, SLIP, LAST = date(2024, 1, 8), date(2024, 3, 6), date(2024, 4, 20)
MARKET = build_market("de_lu", {"first_day": FIRST})
CLOCK = MARKET.clock
SERIES = demo_series(FIRST, LAST + 7 * DAY)
LOAD, WIND = SERIES["load_forecast"], SERIES["wind_forecast"]
ROW = (SLIP - FIRST).days
HOURS = np.arange(24)


def changed(values, change, first=SLIP, last=None):
    hours = CLOCK.periods(first, last or first)
    return values.mask(values.index.isin(hours), pd.Series(change(values[hours].to_numpy()), hours))


def read(name, values=None, issues=None, **spec):
    market = build_market("de_lu", {"series": {name: {"lag": 0} | spec}})
    hourly = {"price": SERIES["price"]} | ({} if values is None else {name: values})
    return [*build_features(market, hourly, issues=issues).inputs.values()][-1]


@pytest.mark.parametrize(
    ("name", "values", "change", "flaw"),
    [
        ("load_forecast", LOAD, lambda day: 0.4 * day, Flaw.TOO_LOW),
        ("load_forecast", LOAD, lambda day: day.mean() + HOURS % 2, Flaw.FLAT),
        ("load_forecast", LOAD, lambda day: np.where(HOURS == 5, day / 10, day), Flaw.TOO_LOW),
        ("load_forecast", LOAD, lambda day: np.where(HOURS > 11, np.nan, 10 * day), Flaw.TOO_HIGH),
        ("wind_forecast", WIND, lambda day: 1000 * day, Flaw.TOO_HIGH),
        ("wind_forecast", WIND, lambda day: day[0], Flaw.FLAT),
        ("temperature", WIND / WIND.max() * 10, lambda day: day + 273, Flaw.TOO_HIGH),
        ("gas_price", 0 * LOAD + 30, lambda day: day / 1000, Flaw.TOO_LOW),
        ("my_own", WIND, lambda day: 1000 * day, Flaw.TOO_HIGH),
    ],
)
def test_a_slip_is_read_as_if_its_day_were_missing(name, values, change, flaw):
    found, missing = read(name, changed(values, change)), read(name, changed(values, lambda _: np.nan))
    assert (found.flaws, missing.flaws) == ({ROW: flaw}, {})
    np.testing.assert_array_equal(found.values, missing.values)
    np.testing.assert_array_equal(found.real, missing.real)


@pytest.mark.parametrize(
    ("name", "values", "change"),
    [
        ("load_forecast", LOAD, lambda day: 1.25 * day),
        ("wind_forecast", WIND, lambda _: 2 * WIND.max() + HOURS),
        ("wind_forecast", WIND, lambda _: 0),
        ("weather_wind_power", WIND / WIND.max() * 10, lambda _: 100),
        ("temperature", WIND / WIND.max() * 3, lambda day: day - 35),
        ("weather_heating", WIND / WIND.max(), lambda day: day + 40),
        ("gas_price", 0 * LOAD + 30, lambda day: 2 * day),
        ("early_price", SERIES["price"], lambda _: 4000),
        ("outages", 0 * LOAD + 100, lambda _: 3000),
    ],
)
def test_storms_frosts_and_spikes_pass(name, values, change):
    assert read(name, changed(values, change)).flaws == {}


@settings(max_examples=15)
@given(st.integers(14, 95), st.sampled_from([0.5, 2]), st.floats(0.1, 10))
def test_any_halved_or_doubled_load_is_stopped_whatever_comes_after_it(row, factor, afterwards):
    day = FIRST + row * DAY
    spoilt = changed(LOAD, lambda hours: factor * hours, day)
    found = read("load_forecast", changed(spoilt, lambda hours: afterwards * hours, day + DAY, LAST))
    known_then = read("load_forecast", spoilt[spoilt.index < CLOCK.instant(day + DAY)])
    assert [*known_then.flaws] == [row] == [each for each in found.flaws if each <= row]
    np.testing.assert_array_equal(found.values[: row + 1], known_then.values[: row + 1])


def test_a_load_that_is_restless_by_nature_is_left_alone():
    restless = LOAD * np.exp(np.random.default_rng(0).uniform(-0.8, 0.8, len(LOAD) // 24 + 1)).repeat(24)[: len(LOAD)]
    assert len(read("load_forecast", restless).flaws) < 5


def test_a_slip_is_stopped_for_twelve_days_and_is_then_the_new_level():
    for days, stopped in ((5, 5), (40, 12)):
        found = read("load_forecast", changed(LOAD, lambda hours: hours / 4, SLIP, SLIP + (days - 1) * DAY))
        assert [row for row in found.flaws if row < ROW + 40] == list(range(ROW, ROW + stopped))


@pytest.mark.parametrize("spec", [{"real_days": [SLIP]}, {"check": False}])
def test_the_user_can_vouch_for_a_day_or_a_series(spec):
    found = read("load_forecast", changed(LOAD, lambda day: day / 2), **spec)
    assert (found.flaws, found.values[ROW].mean()) == ({}, pytest.approx(LOAD[CLOCK.periods(SLIP, SLIP)].mean() / 2))


@pytest.mark.parametrize("lag", [0, 1])
def test_a_spoilt_issue_is_read_neither_for_tomorrow_nor_for_the_later_days(lag):
    issues = issues_of(MARKET, "wind_forecast", WIND, days_between(FIRST, LAST))
    mornings = issues["issued_at"].dt.date
    issues.loc[mornings == SLIP - DAY, "value"] *= 1000
    issues.loc[(mornings == SLIP + DAY) & (issues["period_start"] >= CLOCK.instant(SLIP + 5 * DAY)), "value"] *= 1000
    found = read("wind_forecast", issues=issues, lag=lag)
    assert (found.flaws, found.real_rows(ROW, ROW)) == ({ROW: Flaw.TOO_HIGH}, 0)
    assert np.isnan(found.later[ROW : ROW + 3, :, 0]).sum(axis=1).tolist() == [6, 0, 4]


def test_an_issue_is_old_only_if_its_source_is_usually_quicker():
    days = [day for day in days_between(FIRST, LAST) if day.weekday() not in (0, 6) and day not in (SLIP, SLIP + DAY)]
    weekdays_only = read("wind_forecast", issues=issues_of(MARKET, "wind_forecast", WIND, days))
    assert [row for row in weekdays_only.old_issues if 14 < row < 100] == []
    days = [day for day in days_between(FIRST, LAST) if day not in (SLIP, SLIP + DAY)]
    daily = read("wind_forecast", issues=issues_of(MARKET, "wind_forecast", WIND, days))
    assert {row: hours // 24 for row, hours in daily.old_issues.items() if row < 100} == {ROW: 1, ROW + 1: 2}


def test_days_that_are_off_in_all_but_name():
    off = {"SE": [(6, 20), (12, 24), (12, 31)], "DK": [(6, 5), (12, 24)], "ES": [(4, 17)], "PT": [(3, 4)]}
    for country, days in off.items():
        for day in (date(2025, *day) for day in days):
            assert holiday_flags(country, day - DAY, day).tolist() == [False, True]
