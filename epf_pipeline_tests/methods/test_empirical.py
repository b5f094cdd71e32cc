from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from epf_pipeline.methods.statistical.empirical import Empirical, weekday_coefficients
from epf_pipeline_tests.simulated import demo_table

HISTORY = demo_table().view(date(2024, 3, 6), 365)


def test_coefficients_are_least_squares_on_the_observed_days_of_each_weekday():
    observed = np.arange(365) % 11 != 0
    history, p = replace(HISTORY, observed=observed), HISTORY.prices
    for weekday in range(7):
        days = np.array([d for d in range(7, 365) if history.weekday[d] == weekday and observed[d]])
        design = np.column_stack([p[days - 1].ravel(), p[days - 7].ravel()])
        expected = np.linalg.lstsq(design, p[days].ravel())[0]
        assert weekday_coefficients(history, 365)[weekday] == pytest.approx(expected)


def test_a_weekly_pattern_is_repeated_exactly():
    week = np.random.default_rng(0).uniform(-20, 90, (7, 24))
    history = replace(HISTORY, prices=week[np.arange(365) % 7])
    assert Empirical().predict(Empirical().fit(history, None), history) == pytest.approx(week[365 % 7])


def test_a_year_of_zeros_leaves_yesterday_as_the_forecast():
    model = Empirical().fit(replace(HISTORY, prices=np.zeros((365, 24))), None)
    assert Empirical().predict(model, HISTORY) == pytest.approx(HISTORY.prices[-1])
