from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline_tests.simulated import demo_table

DAYS = 100
PAIR = Ensemble(members=("a", "b"), plateau_pull=0)


@pytest.fixture(scope="module")
def history():
    return demo_table(date(2024, 1, 1)).view(date(2024, 4, 20), DAYS)


@pytest.fixture
def truth(history):
    return np.vstack([history.prices, history.prices[-7]])


def noise(seed, size=1.0):
    return np.random.default_rng(seed).normal(0, size, (DAYS + 1, 24))


def test_without_selectivity_and_correction_it_is_the_mean(history, truth):
    plain = Ensemble(members=("a", "b"), selectivity=0, bias_correction=0, plateau_pull=0)
    forecast = plain.predict(None, replace(history, members={"a": truth + 1, "b": truth + 9}))
    np.testing.assert_allclose(forecast.hourly, truth[-1] + 5)


def test_a_poor_member_does_no_harm(history, truth):
    members = {"a": truth + noise(1), "b": truth + noise(2, 3)}
    combined = Ensemble(members=("a", "b"), bias_correction=0).combined(Lead.first(replace(history, members=members)))
    np.testing.assert_allclose(combined[-30:], members["a"][-30:], atol=0.01)


def test_a_lasting_error_is_partly_corrected(history, truth):
    forecast = PAIR.predict(None, replace(history, members={"a": truth - 10, "b": truth - 10}))
    days = 1 / (1 - 0.5 ** (1 / 2))
    np.testing.assert_allclose(forecast.hourly, truth[-1] - 10 + 0.12 * 10 * days / (days + 1), atol=1e-4)


def test_a_forecast_near_a_level_at_which_prices_gather_moves_to_it(history):
    """Prices stop at zero from 10:00 to 16:00, and the member does not know that."""
    noon = (np.arange(24) >= 10) & (np.arange(24) < 16)
    prices = np.where(noon, 0, 100 + noise(0, 20))
    history = replace(history, prices=prices[:-1], members={"a": prices + noise(1, 5)})
    plain, pulled = (
        np.abs(Ensemble(members=("a",), plateau_pull=pull).predict(None, history).hourly - prices[-1])
        for pull in (0, 1)
    )
    assert pulled[noon].mean() < 0.3 * plain[noon].mean()
    assert pulled[~noon].mean() < 1.1 * plain[~noon].mean()


def test_one_spike_does_not_move_the_next_forecast_far(history, truth):
    spiked = history.prices.copy()
    spiked[-1, 18] += 3000
    members = {"a": truth + noise(1), "b": truth + noise(2)}
    assert abs(PAIR.combined(Lead.first(replace(history, prices=spiked, members=members)))[-1, 18] - truth[-1, 18]) < 3


def test_past_forecasts_which_calibrate_the_quantiles_are_out_of_sample(history, truth):
    history = replace(history, members={"a": truth + noise(1), "b": truth + noise(2, 1.1)})
    changed = replace(history, prices=history.prices + 50 * (np.arange(DAYS) >= 60)[:, None])
    moved = (PAIR.combined(Lead.first(history)) != PAIR.combined(Lead.first(changed))).any(axis=1)
    assert np.flatnonzero(moved)[0] == 61


def test_stand_in_days_teach_nothing(history, truth):
    observed = np.arange(DAYS) < DAYS - 3
    history = replace(history, observed=observed, members={"a": truth + noise(1), "b": truth + noise(2)})
    changed = replace(history, prices=np.where(observed[:, None], history.prices, 999))
    np.testing.assert_array_equal(PAIR.combined(Lead.first(history)), PAIR.combined(Lead.first(changed)))


def test_it_goes_on_without_a_member_that_has_no_forecast(history, truth):
    good, absent = truth + noise(1), np.full_like(truth, np.nan)
    good[10:20] = np.nan
    alone = Ensemble(members=("a",), plateau_pull=0).predict(None, replace(history, members={"a": good}))
    without = PAIR.predict(None, replace(history, members={"a": good, "b": absent}))
    np.testing.assert_allclose(without.quantiles, alone.quantiles)

    absent[-1] = 42
    good[-1] = np.nan
    newcomer = PAIR.predict(None, replace(history, members={"a": good, "b": absent}))
    np.testing.assert_allclose(newcomer.hourly, 42, atol=0.5)


def test_without_any_member_it_says_so(history, truth):
    truth[-1] = np.nan
    with pytest.raises(MissingDataError, match=r"No member \(a, b\) has a forecast for 2024-04-20"):
        PAIR.predict(None, replace(history, members={"a": truth, "b": truth}))


@pytest.mark.parametrize("members", [(), ("a", "a")])
def test_members_are_checked(members):
    with pytest.raises(ValidationError):
        Ensemble(members=members)


def error_with(history, truth, name, theirs):
    """The mean error of forty days, with a member whose errors have the size 4."""
    member, errors = truth + noise(1, 4), []
    for days in range(DAYS - 40, DAYS):
        earlier = History(
            history.first_day + days * DAY,
            history.prices[:days],
            history.observed[:days],
            *(flags[: days + 1] for flags in (history.weekday, history.holiday, history.before_holiday)),
            inputs={} if theirs is None else {name: theirs[: days + 1]},
            lags={} if theirs is None else {name: 0},
            members={"a": member[: days + 1]},
        )
        errors.append(np.abs(Ensemble(members=("a",)).predict(None, earlier).hourly - truth[days]).mean())
    return np.mean(errors)


@pytest.mark.parametrize("name", ["early_price", "price_forecast"])
def test_with_others_prices_it_beats_both_them_and_itself(history, truth, name):
    alone = error_with(history, truth, name, None)
    for size, offset in ((2, 0), (4, 0), (2, 30)):
        theirs = truth + noise(2, size) + offset
        assert error_with(history, truth, name, theirs) < min(alone, np.abs(theirs - truth).mean())
    assert error_with(history, truth, name, 50 + noise(3, 40)) < 1.01 * alone


def test_a_morning_without_the_early_price_gets_the_plain_forecast(history, truth):
    plain = replace(history, members={"a": truth + noise(1, 4), "b": truth + noise(2, 4)})
    gap = np.arange(DAYS + 1) == DAYS
    without = replace(plain, inputs={"early_price": truth}, lags={"early_price": 0}, stand_ins={"early_price": gap})
    np.testing.assert_array_equal(PAIR.predict(None, without).quantiles, PAIR.predict(None, plain).quantiles)


def test_baseload_bands_are_narrow_when_the_hours_errors_cancel_and_wide_when_they_agree(history, truth):
    def width(errors):
        bands = Ensemble(members=("a",)).predict(None, replace(history, members={"a": truth + errors})).block_bands
        return bands[0, -1] - bands[0, 0]

    ninety_percent = 2 * 1.645
    draws = [noise(seed) for seed in range(15)]  # a hundred days tell one day's scale only roughly
    assert np.median([width(each) for each in draws]) == pytest.approx(ninety_percent / np.sqrt(24), rel=0.25)
    assert np.median([width(each[:, :1]) for each in draws]) == pytest.approx(ninety_percent, rel=0.25)


def test_the_chance_of_a_negative_price_is_high_only_where_prices_have_been_negative(history):
    prices = np.where(np.arange(24) == 13, -20, 60) + noise(0, 3)
    history = replace(history, prices=prices[:-1], members={"a": prices + noise(1, 3)})
    chance = Ensemble(members=("a",)).predict(None, history).negative_chance
    assert chance[13] > 0.95
    assert np.delete(chance, 13).max() < 0.01
