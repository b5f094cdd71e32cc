from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.quarter_hours import split_hours
from epf_pipeline_tests.simulated import demo_table

HISTORY = demo_table(last=date(2023, 4, 1)).view(date(2023, 3, 15), 40)
LINE = 10.0 * np.arange(24)


def split(hourly, quarter_hours, history=HISTORY):
    return split_hours(hourly, Lead.first(replace(history, quarter_hours=quarter_hours.reshape(-1, 96)))).reshape(24, 4)


def test_an_hourly_market_gets_none():
    assert split_hours(LINE, Lead.first(HISTORY)) is None


@pytest.mark.parametrize("past", [np.full((40, 96), np.nan), HISTORY.prices.repeat(4, axis=1)])
def test_the_first_day_continues_the_ramp(past):
    np.testing.assert_allclose(split(LINE, past)[1:-1].ravel(), (2.5 * np.arange(96) - 3.75)[4:-4])


@given(
    seed=st.integers(0, 10**6), days=st.integers(1, 40), noise=st.sampled_from([0, 1e-6, 1, 1e4]), flat=st.booleans()
)
def test_quarter_hours_average_to_their_hour(seed, days, noise, flat):
    rng = np.random.default_rng(seed)
    past = noise * rng.standard_cauchy((days, 24, 4))
    past -= flat * past.mean(axis=2, keepdims=True)
    past[rng.random(days) < 0.3, 5] = np.nan
    hourly = rng.normal(0, 100, 24)
    np.testing.assert_allclose(split(hourly, past).mean(axis=1), hourly, atol=1e-5)


def test_ramp_and_sawtooth_are_learned_despite_a_spike():
    rng = np.random.default_rng(0)
    hourly = rng.normal(80, 20, (41, 24))
    to_next = np.diff(hourly, append=hourly[:, -1:])[:, :, None]
    sawtooth = np.outer(np.sin(np.arange(24) / 2), [9, 3, -3, -9])
    prices = hourly[:, :, None] + to_next * [-0.3, -0.2, 0.1, 0.4] + sawtooth
    past = prices[:-1].copy()
    past[-1, 18] += [900, -300, -300, -300]
    assert np.abs(prices[-1] - hourly[-1, :, None]).mean() > 5
    assert np.abs(split(hourly[-1], past) - prices[-1]).mean() < 0.8
    assert np.abs(split(hourly[-1], past) - prices[-1])[18].max() < 2


def test_a_day_off_leans_on_other_days_off():
    off = (HISTORY.weekday[:-1] >= 5)[:, None, None]
    past = 50 + np.where(off, 1, -1) * np.tile([3.0, 1, -1, -3], (24, 1))
    holiday = replace(HISTORY, holiday=np.arange(41) == 40)
    assert split(np.zeros(24), past)[12, 0] < 0 < split(np.zeros(24), past, holiday)[12, 0]
