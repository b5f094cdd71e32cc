from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.evaluation.scores import coverage
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.quarter_hours import QuarterShape
from epf_pipeline_tests.simulated import demo_table

HISTORY = demo_table(last=date(2023, 4, 1)).view(date(2023, 3, 15), 40)
LINE = 10.0 * np.arange(24)


def split(hourly, quarter_hours, history=HISTORY):
    past = np.vstack([np.full((len(history), 96), np.nan), quarter_hours.reshape(-1, 96)])[-len(history) :]
    lead = Lead.first(replace(history, quarter_hours=past))
    return QuarterShape.of(lead).split(hourly, lead).reshape(24, 4)


def test_an_hourly_market_gets_none():
    assert QuarterShape.of(Lead.first(HISTORY)) is None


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


def test_the_ramp_of_an_input_shapes_the_hour():
    rng = np.random.default_rng(0)
    sun = rng.normal(0, 1000, (41, 24))
    gaps = np.diff(sun, append=sun[:, -1:])[:, :, None] * np.array([3, 1, -1, -3]) / 1000
    past, flat = 50 + gaps[:-1], np.full(24, 50.0)
    with_sun = split(flat, past, replace(HISTORY, inputs={"solar_forecast": sun}, lags={"solar_forecast": 0}))
    assert np.abs(with_sun - 50 - gaps[-1]).mean() < 0.2 * np.abs(split(flat, past) - 50 - gaps[-1]).mean()


@pytest.mark.parametrize("days_of_quarter_hours", [10, 120])
def test_bands_cover_their_share_of_quarter_hours(days_of_quarter_hours):
    """The quarter-hours stray twice as far as the hours' errors, so the hours' own bands would be far too narrow."""
    table, rng, inside = demo_table(), np.random.default_rng(0), []
    for row in range(130, 190):
        history = table.view(table.day(row), 120)
        hours = np.vstack([history.prices, table.target.values[row + 1]])
        gaps = rng.normal(0, 2.3, (121, 24, 4))
        quarters = (hours[:, :, None] + gaps - gaps.mean(axis=2, keepdims=True)).reshape(-1, 96)
        quarters[: 120 - days_of_quarter_hours] = np.nan
        history = replace(history, members={"a": hours + rng.normal(size=hours.shape)}, quarter_hours=quarters[:-1])
        bands = Ensemble(members=("a",)).predict(None, history).quarter_hour_bands
        assert (np.diff(bands) >= 0).all()
        inside.append([coverage(quarters[-1], bands[:, low], bands[:, 6 - low]) for low in (2, 1, 0)])
    np.testing.assert_allclose(np.mean(inside, axis=0), [0.5, 0.8, 0.9], atol=0.04)
