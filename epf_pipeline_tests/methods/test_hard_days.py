"""One-off days, the market's limits, and the turn of the season."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from epf_pipeline.engine.digests import Reading, TableDigests
from epf_pipeline.features.history import LaterDays
from epf_pipeline.features.predictors.one_offs import without_one_offs
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.ensemble.seasons import seasonal_move
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.methods.histories import daily_wave, history_of
from epf_pipeline_tests.simulated import demo_table

DAYS = 100
ALONE = Ensemble(members=("a",))


def with_member(prices, member, **changes):
    return replace(history_of(prices), members={"a": member}, **changes)


def week(history, earlier=None):
    """The ensemble's seven days, from a member that says the same about each."""
    never, outlooks = np.zeros(6, bool), history.members["a"][:, None].repeat(6, axis=1)
    later = LaterDays(never, never, {}, {"a": outlooks}, history.prices if earlier is None else earlier)
    return [ALONE.predict(None, history), *ALONE.predict_later(None, replace(history, later=later))]


@pytest.mark.parametrize(
    ("days", "price", "kept"),
    [([0], 4000, False), ([0], -500, False), ([0, 1], 4000, True), ([1, 2], 4000, False), ([9], 4000, False)],
)
def test_a_move_is_kept_only_while_it_lasts(days, price, kept):
    usual = daily_wave(42, noise=5)[None]
    past = usual.copy()
    past[0, days] = price
    np.testing.assert_allclose(without_one_offs(past), past if kept else usual, atol=0 if kept else 25)
    np.testing.assert_array_equal(without_one_offs(usual), usual)


def test_a_move_that_an_input_explains_is_kept():
    load, other = np.random.default_rng(1).normal(size=(2, 1, 1, 43, 24))
    load[:, :, 1] += 12
    past = 50 + 10 * load[:, 0, 1:]
    past[:, 0] += 30
    assert without_one_offs(past, load)[0, 0].mean() == pytest.approx(past[0, 0].mean(), abs=3)
    assert without_one_offs(past, other)[0, 0].mean() < 75


@pytest.mark.parametrize("name", Ensemble().members)
def test_a_member_carries_no_day_at_the_cap_on(name):
    method, prices = Registry()[name], daily_wave(60, noise=5)
    model = method.fit(history_of(prices[:-1]), np.random.default_rng(0))
    prices[-1] = 4000
    spiked = history_of(prices)
    assert np.abs(method.predict(method.update(model, spiked), spiked) - daily_wave(1, noise=0)).mean() < 15


@pytest.mark.parametrize("price", [4000, -500])
def test_after_a_one_off_the_intervals_reach_for_it_and_then_forget_it(price):
    member, prices = daily_wave(DAYS + 1, noise=0), daily_wave(DAYS, noise=5)
    calm = ALONE.predict(None, with_member(prices, member)).quantiles
    prices[-1] = price
    days = week(with_member(prices, member, limits=(-500, 4000)))
    towards, away = (89, 9) if price > 0 else (9, 89)
    assert np.abs(days[0].quantiles[:, towards] - price).max() < 0.3 * abs(price)
    assert np.abs(days[0].quantiles[:, away] - member[-1]).max() < 25
    assert np.abs(days[6].quantiles[:, towards] - member[-1]).max() < 0.05 * abs(price)
    assert (days[0].negative_chance.min() > 0.2) == (price < 0)
    for day in days:
        assert np.abs(day.hourly - member[-1]).max() < 6
        assert -500 <= day.quantiles.min() <= day.quantiles.max() <= 4000

    after = ALONE.predict(None, with_member(np.roll(prices, -10, axis=0), member)).quantiles
    assert (after[:, 89] - after[:, 9]).mean() < 1.5 * (calm[:, 89] - calm[:, 9]).mean()


def test_every_part_keeps_within_the_limits_and_around_its_forecast():
    prices = daily_wave(DAYS, noise=10).clip(25, 75)
    quarters = prices.repeat(4, axis=1) + np.resize([3, 1, -1, -3], 96)
    member = 1.6 * daily_wave(DAYS + 1, noise=0) - 10
    member[-1] += np.linspace(-60, 60, 24)
    history = with_member(prices, member, quarter_hours=quarters, limits=(20, 80))
    for day in week(history):
        np.testing.assert_allclose(day.quarter_hours.reshape(24, 4).mean(axis=1), day.hourly)
        blocks = np.array([day.hourly.mean(), day.hourly[8:20].mean()])
        for points, bands in (
            (day.hourly, day.quantiles[:, [0, 9, 24, 49, 74, 89, 98]]),
            (day.quarter_hours, day.quarter_hour_bands),
            (blocks, day.block_bands),
        ):
            assert 20 <= bands.min() <= bands.max() <= 80
            assert (np.diff(bands) >= 0).all()
            assert ((bands[:, 2] <= points) & (points <= bands[:, 4])).all()
    assert ALONE.predict(None, replace(history, limits=(20, 70))).hourly.max() > 80, "prices have passed that limit"


def test_the_peak_gets_the_room_above_that_its_errors_have_shown():
    member, rng = daily_wave(DAYS + 1, noise=0), np.random.default_rng(0)
    errors = rng.laplace(0, 2, (DAYS, 24))
    errors *= np.exp(np.sign(errors) * (member[:-1] - 50) / 50)
    low, median, high = ALONE.predict(None, with_member(member[:-1] + errors, member)).quantiles[:, [9, 49, 89]].T
    above_over_below = (high - median) / (median - low)
    assert above_over_below[6] > 1.6
    assert above_over_below[18] < 1 / 1.6


def test_the_later_days_move_as_the_season_did_in_earlier_years():
    prices = daily_wave(DAYS, noise=5)
    history, earlier = with_member(prices, daily_wave(DAYS + 1, noise=0)), daily_wave(800, noise=5)
    plain = week(history, earlier)
    for start in (-365, -730):
        earlier[start : start + 60, 12] -= 30
    turning = week(history, earlier)
    noon = [after.hourly[12] - before.hourly[12] for before, after in zip(plain, turning, strict=True)]
    assert noon[0] == 0
    assert -15 < noon[6] < noon[1] < -1

    earlier[-400:-330] = earlier[-760:-700] = np.nan
    assert not seasonal_move(replace(history, later=LaterDays(*[None] * 4, earlier))).any()


def test_an_ensembles_day_is_due_again_when_the_limits_or_earlier_years_change():
    table, day = demo_table(date(2024, 1, 1)), date(2024, 4, 20)
    table, reading = table.with_members({"a": {day: np.zeros((7, 24))}}), Reading(day, (), 20, False, False, False)
    revised = table.target.values.copy()
    revised[table.row(day - 60 * DAY)] += 1
    before, limited, older = (
        TableDigests(each).of(reading, day, 7)
        for each in (table, replace(table, limits=(0, 9)), replace(table, target=replace(table.target, values=revised)))
    )
    assert table.view(day, 20).limits == (-600, 4000)
    assert limited.data != before.data == older.data
    assert older.outlook != before.outlook
