from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epf_pipeline.evaluation.scores import coverage, pinball
from epf_pipeline.features.history import History
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.quantiles import ERROR_DAYS, uncertainty
from epf_pipeline.methods.interface import QUANTILE_LEVELS

PROFILE = 50 + 10 * np.sin(np.arange(24) / 4)


def history_of(prices):
    days = len(prices)
    no_holidays = np.zeros(days + 1, dtype=bool)
    return History(date(2024, 1, 1), prices, np.ones(days, bool), np.arange(days + 1) % 7, no_holidays, no_holidays)


def forecast_quantiles(points, history):
    found = uncertainty(points, Lead.first(history))
    return found and found.quantiles()


def quantiles_after(errors):
    errors = errors[max(len(errors) - ERROR_DAYS, 0) // 7 * 7 :]  # whole weeks go, so that weekdays stay
    return forecast_quantiles(np.tile(PROFILE, (len(errors) + 1, 1)), history_of(PROFILE + errors))


def test_known_skewed_errors_with_changing_scales_are_recovered():
    days = np.arange(420)[:, None]
    scales = np.exp(0.7 * np.sin(days / 25)) * np.where(days % 7 >= 5, 2, 1) * np.linspace(1, 4, 24)
    law = stats.gumbel_r(-0.3)
    errors = scales * law.rvs(scales.shape, random_state=0)

    found = np.array([quantiles_after(errors[:day]) for day in range(120, 420)]) - PROFILE[:, None]

    actual, truth = errors[120:], scales[120:, :, None] * law.ppf(QUANTILE_LEVELS)
    pooled = np.broadcast_to(np.quantile(actual, QUANTILE_LEVELS), truth.shape)
    best, ours, plain = (pinball(actual, quantiles, QUANTILE_LEVELS) for quantiles in (truth, found, pooled))
    assert ours - best < 0.2 * (plain - best)
    for half in (25, 40, 45):
        assert coverage(actual, found[..., 49 - half], found[..., 49 + half]) == pytest.approx(half / 50, abs=0.02)


def test_two_weeks_of_observed_errors_are_needed():
    prices = PROFILE + np.random.default_rng(0).normal(size=(30, 24))
    points, history = np.tile(PROFILE, (31, 1)), history_of(prices)
    points[:16] = np.nan
    assert forecast_quantiles(points, history).shape == (24, 99)
    assert forecast_quantiles(points, replace(history, observed=np.arange(30) < 29)) is None
    assert forecast_quantiles(points * np.nan, history) is None


def test_stand_ins_leave_no_trace():
    errors = np.random.default_rng(0).normal(size=(60, 24))
    points = np.tile(PROFILE, (61, 1))
    history = replace(history_of(PROFILE + errors), observed=np.arange(60) != 40)
    expected = forecast_quantiles(points, history)
    points[40] = 1e4
    np.testing.assert_array_equal(forecast_quantiles(points, history), expected)


@pytest.mark.parametrize(("profile", "shift"), [(PROFILE, 900), (PROFILE - 45, 0)], ids=["far above zero", "near zero"])
def test_quantiles_follow_a_change_of_currency_and_of_level_while_clear_of_zero(profile, shift):
    rng = np.random.default_rng(0)
    points, prices = profile + rng.normal(size=(61, 24)), profile + rng.normal(size=(60, 24))
    np.testing.assert_allclose(
        forecast_quantiles(7.5 * points + shift, history_of(7.5 * prices + shift)),
        7.5 * forecast_quantiles(points, history_of(prices)) + shift,
        atol=0.06 if shift else 0.001,  # both sides are rounded
    )


@pytest.mark.parametrize(("unit", "decimals"), [(0.001, 6), (1, 3), (10, 2), (400, 0)])
def test_quantiles_keep_five_digits_in_any_currency(unit, decimals):
    prices = unit * (PROFILE + np.random.default_rng(0).normal(size=(60, 24)))
    quantiles = forecast_quantiles(np.tile(unit * PROFILE, (61, 1)), history_of(prices))
    np.testing.assert_array_equal(quantiles, quantiles.round(decimals))
    assert (quantiles != quantiles.round(decimals - 1)).mean() > 0.8


def test_where_prices_stop_at_zero_the_quantiles_do_too():
    rng = np.random.default_rng(0)
    points = np.tile(PROFILE - 45, (61, 1))
    quantiles = forecast_quantiles(points.clip(0), history_of((points + rng.normal(0, 4, points.shape))[1:].clip(0)))
    assert np.abs(quantiles[np.argmin(PROFILE), 4:30]).max() < 0.1


def test_a_later_day_has_fatter_tails_and_much_the_same_centre():
    errors = np.random.default_rng(0).laplace(size=(ERROR_DAYS, 24))
    first = uncertainty(np.tile(PROFILE, (ERROR_DAYS + 1, 1)), Lead.first(history_of(PROFILE + errors)))
    seventh = replace(first, lead=replace(first.lead, days_ahead=7))
    one, seven = (each.next_draw(first.standard_errors, QUANTILE_LEVELS) for each in (first, seventh))
    assert (np.diff(seven) > 0).all()
    centre, tails = ((seven[-1 - low] - seven[low]) / (one[-1 - low] - one[low]) for low in (39, 4))
    assert 1 < centre < 1.04
    assert 1.1 < tails < 1.14


@given(
    seed=st.integers(0, 10**6),
    days=st.integers(14, 130),
    noise=st.sampled_from([0, 1e-12, 1, 1e3]),
    exact_share=st.sampled_from([0, 0.5, 0.99]),
    leap=st.sampled_from([1, -1, 100]),
)
def test_quantiles_are_finite_and_never_cross(seed, days, noise, exact_share, leap):
    rng = np.random.default_rng(seed)
    errors = noise * rng.standard_cauchy((days, 24)) * (rng.random((days, 24)) >= exact_share)
    points = np.tile(PROFILE, (days + 1, 1))
    points[-1] *= leap
    quantiles = forecast_quantiles(points, history_of(PROFILE + errors))
    assert (np.diff(quantiles) >= 0).all()
    rounding = 1e-4 * np.abs(points[-1]).max()
    assert np.abs(quantiles - points[-1, :, None]).max() <= 100 * np.abs(errors).max() + rounding
