from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

from epf_pipeline.evaluation.significance import diebold_mariano, giacomini_white, wilcoxon

TESTS = [diebold_mariano, giacomini_white, wilcoxon]


def spells(rng, days, persistence):
    return signal.lfilter([1], [1, -persistence], rng.normal(size=days + 50))[50:]


def rejection_rate(test, errors, trials=600):
    rng = np.random.default_rng(0)
    pairs = (errors(rng) for _ in range(trials))
    return np.mean([test(np.zeros_like(first), first, second).p_value < 0.05 for first, second in pairs])


@pytest.mark.parametrize("test", [diebold_mariano, giacomini_white, partial(wilcoxon, per_day=True)])
def test_size_when_losses_are_large_in_spells_and_hours_move_together(test):
    def errors(rng):
        volatility = np.exp(0.2 * spells(rng, 200, 0.9))[:, None]
        return volatility * (rng.normal(size=(2, 200, 1)) + 0.5 * rng.normal(size=(2, 200, 24)))

    assert 0.025 < rejection_rate(test, errors) < 0.075


@pytest.mark.parametrize(("days", "persistence"), [(14, 0), (60, 0.5), (365, 0.7)])
def test_diebold_mariano_holds_its_size_when_the_lead_changes_in_spells(days, persistence):
    def errors(rng):
        return 50 + spells(rng, days, persistence), 50 + spells(rng, days, persistence)

    assert 0.025 < rejection_rate(diebold_mariano, errors, trials=2000) < 0.075


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_the_better_forecast_is_found_on_its_own_side_only(test, loss):
    actual, good, poor = np.random.default_rng(1).normal(size=(3, 100, 24)) * [[[0]], [[1]], [[1.2]]]
    assert test(actual, good, poor, loss).p_value < 0.001
    assert test(actual, poor, good, loss).p_value > 0.999


@pytest.mark.parametrize("test", TESTS)
def test_identical_forecasts_a_constant_lead_and_too_few_days(test):
    actual, forecast = np.random.default_rng(2).normal(size=(2, 30, 24))
    assert test(actual, forecast, forecast).p_value == 1
    assert test(actual, actual + 1, actual + 2).p_value < 0.001
    assert np.isnan(test(actual[:3, 0], actual[:3, 0], forecast[:3, 0]).p_value)
    assert test([], [], []).count == 0


@pytest.mark.parametrize("test", TESTS)
def test_days_that_one_forecast_lacks_are_left_out(test):
    actual, first, second = np.random.default_rng(3).normal(size=(3, 40, 24))
    first[:10] = np.nan
    assert test(actual, first, second) == test(actual[10:], first[10:], second[10:])


def test_statistics_equal_their_textbook_forms():
    first, second = np.random.default_rng(4).uniform(size=(2, 130))
    gain, zero = second - first, np.zeros(130)

    cosines = np.cos(np.pi * np.outer(np.arange(1, 11), np.arange(130) + 0.5) / 130)
    t = gain.mean() / np.sqrt(np.mean(2 / 130 * (cosines @ gain) ** 2) / 130)
    assert diebold_mariano(zero, first, second).p_value == pytest.approx(stats.t.sf(t, 10))

    z = np.column_stack([gain[1:], gain[1:] * gain[:-1]])
    wald = 129 * z.mean(axis=0) @ np.linalg.inv(z.T @ z / 129) @ z.mean(axis=0)
    better, worse = (first, second) if gain.mean() > 0 else (second, first)
    assert giacomini_white(zero, better, worse).p_value == pytest.approx(stats.chi2.sf(wald, 2) / 2)

    assert wilcoxon(zero, first, second).p_value == pytest.approx(stats.wilcoxon(first, second, alternative="less")[1])
