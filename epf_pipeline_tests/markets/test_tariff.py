"""Tariffs and the cheapest hours, against a search that goes minute by minute and tries every choice."""

import tomllib
from datetime import UTC, date, datetime, time, timedelta
from itertools import combinations
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import pytz
from hypothesis import given, settings
from hypothesis import strategies as st

from epf_pipeline.errors import ConfigError
from epf_pipeline.markets.config import build_market, parse_config
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.queries.cheapest import cheapest_periods, next_time
from epf_pipeline.queries.door_prices import door_prices

MINUTE = timedelta(minutes=1)
# The eves of both clock changes, of Good Friday, of Christmas and of a new year, and an ordinary Sunday.
EVES = [date(2025, 3, 29), date(2025, 10, 25), date(2025, 4, 17), date(2025, 12, 24), date(2025, 12, 31)]
EVES += [date(2025, 8, 31)]
# As these countries' laws have them, for the days that the test can reach.
_SHARED = {date(2025, 4, 18), date(2025, 12, 25), date(2026, 1, 1)}
_NORDIC = _SHARED | {date(2025, 12, 26)}
HOLIDAYS = {
    "se3": _NORDIC | {date(2025, 12, 24), date(2025, 12, 31)},
    "fi": _NORDIC | {date(2025, 12, 24)},
    "pt": _SHARED,
}
ZONES = {"se3": "Europe/Stockholm", "fi": "Europe/Helsinki", "pt": "Europe/Lisbon"}

times = st.sampled_from(["00:00", "00:15", "01:30", "02:00", "02:30", "03:00", "03:40", "06:00", "22:00", "23:59"])
fees = st.fixed_dictionaries(
    {"per_kwh": st.integers(-20, 90).map(lambda cents: cents / 100), "from": times, "to": times | st.just("24:00")},
    optional={
        "months": st.lists(st.sampled_from([1, 3, 4, 8, 9, 10, 12]), min_size=1),
        "days": st.sampled_from(["working", "off", "all"]),
    },
).filter(lambda fee: fee["from"] != fee["to"])
starts = st.builds(
    lambda day, minutes: datetime.combine(day, time(), UTC) + minutes * MINUTE,
    st.sampled_from(EVES),
    st.integers(0, 27 * 60),
)


def fee_at(fee, instant, name):
    local = instant.astimezone(ZoneInfo(ZONES[name]))
    shown, begin, end = f"{local:%H:%M}", fee["from"], fee["to"]
    off = local.weekday() in (5, 6) or local.date() in HOLIDAYS[name]
    in_hours = begin <= shown < end if begin < end else not end <= shown < begin
    on_day = fee.get("days", "all") in ("all", "off" if off else "working")
    return fee["per_kwh"] * (in_hours and on_day and local.month in fee.get("months", [local.month]))


@settings(max_examples=60)
@given(st.sampled_from(list(ZONES)), st.lists(fees, max_size=3), starts, st.sampled_from([15, 30, 60]))
def test_the_price_at_the_door_equals_a_count_of_the_minutes(name, grid_fees, start, minutes):
    tariff = {"currency": "SEK", "exchange_rate": 11.2, "vat": 0.25, "surcharge": 0.55, "grid_fees": grid_fees}
    periods = pd.date_range(start.replace(minute=0), periods=26 * 60 // minutes, freq=f"{minutes}min")
    wholesale = np.random.default_rng(0).normal(40, 60, (len(periods), 1))
    expected = []
    for begin, (price,) in zip(periods.to_pydatetime(), wholesale, strict=True):
        fee = fmean(sum(fee_at(each, begin + n * MINUTE, name) for each in grid_fees) for n in range(minutes))
        expected.append((price / 1000 * 11.2 + 0.55 + fee) * 1.25)
    found = door_prices(None, build_market(name, {"tariff": tariff})).of(wholesale, periods, minutes)
    assert found[:, 0] == pytest.approx(expected)


@settings(max_examples=60)
@given(st.sampled_from(list(ZONES)), times, starts)
def test_a_deadline_is_the_next_time_that_the_clock_reaches_it(name, at, start):
    def wall(instant):
        return instant.astimezone(ZoneInfo(ZONES[name])).replace(tzinfo=None, fold=0)

    marks = [datetime.combine(start.date() + timedelta(days), time.fromisoformat(at)) for days in range(-1, 3)]
    instant = start + MINUTE
    while not any(wall(instant - MINUTE) < mark <= wall(instant) for mark in marks):
        instant += MINUTE
    assert next_time(build_market(name, {}).local_clock, time.fromisoformat(at), start) == instant


@settings(max_examples=200)
@given(st.lists(st.integers(-3, 6) | st.none(), max_size=11), st.integers(1, 5), st.booleans(), starts)
def test_the_cheapest_periods_equal_a_trial_of_every_choice(tenths, count, split, start):
    index = pd.date_range(start, periods=len(tenths), freq="15min")
    there = [at for at, price in enumerate(tenths) if price is not None]
    choices = [choice for choice in combinations(there, count) if split or choice[-1] - choice[0] == count - 1]
    best = min(choices, key=lambda choice: sum(tenths[at] for at in choice), default=())
    prices = pd.Series([tenths[at] / 10 for at in there], index[there], float)
    assert list(cheapest_periods(prices, 15, count, split)) == [index[at] for at in best]


FEE = "[[markets.se3.tariff.grid_fees]]\nper_kwh = 0.4\n"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        *((f"vat = {value}", "tariff.vat") for value in ("25", "1", "-0.1", "nan", "true", '"25 %"')),
        *((f"currency = {value}", "tariff.currency") for value in ('"kronor"', '"sek"', "752")),
        *((f'currency = "SEK"\nexchange_rate = {value}', "tariff.exchange_rate") for value in ("0", "-11", "inf")),
        ("exchange_rate = 11.2", "tariff.exchange_rate"),
        ("surcharge = inf", "tariff.surcharge"),
        ("tax = 0.25", "tariff.tax"),
        ("[[markets.se3.tariff.grid_fees]]", "tariff.grid_fees.0.per_kwh"),
        *((f"{FEE}from = {value}", "grid_fees.0.from") for value in ("6", '"6"', '"25:00"', '"24:30"', '"06:00Z"')),
        (f'{FEE}{FEE}to = "10 pm"', "grid_fees.1.to"),
        (f'{FEE}from = "06:00"\nto = 06:00:00', "grid_fees.0: `from` and `to`"),
        *((f"{FEE}months = {value}", "grid_fees.0.months") for value in ("[]", "[0]", "[13]", '["Jan"]', "[true]")),
        (f'{FEE}days = "weekend"', "grid_fees.0.days"),
        ('[markets.se3]\ntarget = "load_actual"', "tariff: it needs prices"),
        ('[markets.se3]\nlocal_timezone = "Stockholm"', "local_timezone: .* Europe/Stockholm"),
    ],
)
def test_a_tariff_that_makes_no_sense_is_refused_by_its_key(text, key):
    with pytest.raises(ConfigError, match=rf"epf.toml, \[markets.se3\]: .*{key}"):
        parse_config(f"[markets.se3.tariff]\n{text}")


def test_a_market_with_a_tariff_can_be_built_again_from_its_fields():
    market = build_market("se3", tomllib.loads(f'{FEE}from = "22:00"\nto = "24:00"')["markets"]["se3"])
    assert type(market).model_validate(market.model_dump(exclude_unset=True)) == market


def test_every_european_preset_lives_on_a_clock_of_its_country():
    markets = [build_market(name, {}) for name, preset in PRESETS.items() if "entsoe" in preset.get("zones", {})]
    assert len(markets) > 40
    assert all(market.local_timezone == pytz.country_timezones[market.holidays[:2]][0] for market in markets)


@pytest.mark.parametrize("text", ["a = " + "[" * 5000 + "]" * 5000, "[methods.x]\n" + "a." * 2000 + "a = 1"], ids=len)
def test_deep_nesting_is_one_clear_error(text):
    with pytest.raises(ConfigError, match=r"epf\.toml nests"):
        parse_config(text)
