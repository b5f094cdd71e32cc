from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.cleaning.hourly import clean
from epf_pipeline.markets.clock import DAY
from epf_pipeline_tests.sources.made_up import AUTUMN, SWITCH, assert_same, market, prices

FIRST, LAST = date(2024, 10, 26), date(2024, 10, 28)
DAYS = prices(FIRST, LAST)
QUARTERS = prices(SWITCH, minutes=15)
MARKET = market()


def cleaned(*deliveries, series="price", quarter_hours=False):
    """A delivery is a series of hours, or a pair of series and minutes. Later ones are newer."""
    pairs = [delivery if isinstance(delivery, tuple) else (delivery, 60) for delivery in deliveries]
    rows = pd.concat(
        [
            pd.DataFrame({"start": values.index.as_unit("s").asi8, "value": values.to_numpy(float)}).assign(
                series=series, minutes=minutes, repair="", rank=rank
            )
            for rank, (values, minutes) in enumerate(pairs)
        ],
        ignore_index=True,
    )
    return clean(rows, MARKET)[quarter_hours].set_index("period_start")


def without(series, positions):
    return series.drop(series.index[list(positions)])


def changed(series, values):
    series = series.copy()
    series.iloc[list(values)] = list(values.values())
    return series


def flagged(rows):
    return {n: quality for n, quality in enumerate(rows["quality"]) if quality != "observed"}


def test_real_zeros_negative_prices_and_spikes_stay():
    series = changed(DAYS, {**dict.fromkeys(range(20), 0), 30: -500, 31: -0.01, 40: 4000, 41: 9999, 60: 0})
    rows = cleaned(series)
    assert_same(rows["value"], series)
    assert flagged(rows) == {}


def test_short_gaps_are_bridged_and_long_ones_left_open():
    rows = cleaned(without(DAYS, [5, 6, 7, *range(10, 14)]))
    assert flagged(rows) == dict.fromkeys([5, 6, 7], "interpolated") | dict.fromkeys(range(10, 14), "missing")
    np.testing.assert_allclose(rows["value"].iloc[4:9], np.linspace(DAYS.iloc[4], DAYS.iloc[8], 5))
    assert rows["value"].isna().sum() == 4


@pytest.mark.parametrize("gap", [[23, 24], [21, 22, 23], [24]])
def test_a_gap_at_the_edge_of_a_day_stays_missing(gap):
    rows = cleaned(without(DAYS, gap)).iloc[gap]
    assert rows["value"].isna().all()
    assert set(rows["quality"]) == {"missing"}


def test_nothing_is_invented_before_the_first_value_or_far_beyond_the_last():
    assert_same(cleaned(DAYS.iloc[1:30])["value"], DAYS.iloc[1:30])


def test_the_newer_delivery_wins_where_it_has_a_value():
    newer = without(DAYS + 1, [3]).iloc[:10]
    assert_same(cleaned(DAYS, newer)["value"], newer.combine_first(DAYS))


def test_a_day_of_zeros_is_no_price_and_replaces_none():
    zeros = prices(AUTUMN) * 0
    rows = cleaned(prices(FIRST), zeros)
    assert flagged(rows) == dict.fromkeys(range(24, 49), "all_zero_day")
    assert rows["value"].count() == 24
    assert_same(cleaned(DAYS, zeros)["value"], DAYS)
    assert_same(cleaned((QUARTERS, 15), prices(SWITCH) * 0, quarter_hours=True)["value"], QUARTERS)


@pytest.mark.parametrize("series", ["solar_forecast", "irradiance", "power", "rain of my own"])
def test_a_day_of_zeros_can_be_real(series):
    assert flagged(cleaned(DAYS * 0, series=series)) == {}


def test_zero_is_never_a_load():
    rows = cleaned(changed(DAYS, {7: 0}), series="load_actual")
    assert (flagged(rows), rows["value"].count()) == ({7: "placeholder"}, 72)


@pytest.mark.parametrize("value", [-9999, 99999, 214748.3648 - 0.05])
def test_sentinels_and_wrapped_negative_prices_are_placeholders(value):
    assert flagged(cleaned(changed(DAYS, {7: value}))) == {7: "placeholder"}
    assert flagged(cleaned(changed(DAYS * 2000, {7: value}))) == {}


def test_zeros_in_the_repeated_hour_are_placeholders_only_between_ordinary_prices():
    assert flagged(cleaned(changed(DAYS, {26: 0}))) == {26: "placeholder"}
    assert flagged(cleaned(changed(DAYS, {26: 0, 27: 0.4}))) == {}


def test_an_hour_is_the_mean_of_its_quarters_and_only_observed_with_all_four():
    quarters = without(QUARTERS, [5])
    rows = cleaned((quarters, 15))
    assert_same(rows["value"], quarters.resample("h").mean())
    assert flagged(rows) == {1: "partial"}
    assert flagged(cleaned((quarters, 15), quarter_hours=True)) == {5: "interpolated"}
    assert cleaned(prices(SWITCH), (quarters, 15))["value"].iloc[1] == prices(SWITCH).iloc[1]


def test_newer_hours_keep_the_quarters_that_they_agree_with():
    hours = changed(QUARTERS.resample("h").mean().round(2), {3: 500})
    quarters = cleaned((QUARTERS, 15), hours, quarter_hours=True)
    assert set(flagged(quarters)) == {12, 13, 14, 15}
    assert cleaned((QUARTERS, 15), hours)["value"].iloc[3] == 500


@pytest.mark.parametrize("minutes", [15, 30])
def test_repeated_hours_make_no_quarter_hours(minutes):
    repeated = prices(AUTUMN).reindex(prices(AUTUMN, minutes=minutes).index).ffill()
    assert len(cleaned((repeated, minutes), quarter_hours=True)) == 0


def test_a_half_hour_is_kept_as_two_equal_quarter_hours_also_where_it_is_bridged():
    halves = prices(AUTUMN, minutes=30)
    assert_same(cleaned((halves, 30))["value"], halves.resample("h").mean())
    quarters = cleaned((without(halves, [20]), 30), quarter_hours=True)
    bridged = changed(halves, {20: halves.iloc[[19, 21]].mean()})
    assert_same(quarters["value"], bridged.reindex(prices(AUTUMN, minutes=15).index).ffill())
    assert flagged(quarters) == {40: "interpolated", 41: "interpolated"}


FAULTS = st.dictionaries(st.integers(1, 72), st.sampled_from([np.nan, np.nan, 0, -9999, 3000]), max_size=50)


@given(FAULTS, FAULTS, st.sampled_from([FIRST, AUTUMN]))
def test_a_day_depends_on_no_later_day(older, newer, day):
    deliveries = [changed(DAYS, older).dropna(), changed(DAYS + 1, newer).dropna().iloc[::2]]
    cut_off = MARKET.clock.instant(day + DAY)
    whole = cleaned(*deliveries)
    then = cleaned(*(values[values.index < cut_off] for values in deliveries))
    pd.testing.assert_frame_equal(whole.iloc[: len(then)], then)
    assert set(whole[whole.index < cut_off]["quality"].iloc[len(then) :]) <= {"missing"}
