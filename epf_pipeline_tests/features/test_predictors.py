from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from epf_pipeline.features.predictors.build import build_predictors
from epf_pipeline.features.predictors.calendar import rest_effect
from epf_pipeline.features.predictors.inputs import input_spreads
from epf_pipeline.features.predictors.merit_order import along_curve, analogue_prices, price_pressure, supply_curve
from epf_pipeline.features.predictors.windows import WARM_UP_DAYS
from epf_pipeline_tests.simulated import demo_table

FIRST, DAY = date(2024, 3, 1), date(2024, 5, 20)


@pytest.fixture(scope="module")
def table():
    return demo_table(FIRST, DAY)


@pytest.fixture
def history(table):
    return table.view(DAY, 365, tuple(table.inputs))


@pytest.mark.parametrize("span", ["week", "month"])
def test_a_training_row_is_what_was_known_at_its_own_auction(table, history, span):
    spreads = input_spreads(history)
    training = build_predictors(history, spreads, span).by_hour()
    for row in (0, 1, 20, 50, len(training) - 1):
        day = table.day(WARM_UP_DAYS + row)
        then = build_predictors(table.view(day, 365, tuple(table.inputs)), spreads, span, since=day.toordinal())
        np.testing.assert_allclose(then.by_hour(), training[row : row + 1], atol=1e-4)


def test_the_target_turns_back_into_the_price(history):
    predictors = build_predictors(history, {})
    assert predictors.observed.tolist() == [True] * (len(history) - WARM_UP_DAYS) + [False]
    np.testing.assert_array_equal(predictors.prices[:-1], history.prices[WARM_UP_DAYS:])
    np.testing.assert_allclose(predictors.forecast(predictors.target[-1]), predictors.prices[-1], atol=1e-3)


def test_units_only_shift_the_predictors(history):
    other = replace(history, prices=11 * history.prices, inputs={k: v / 1000 for k, v in history.inputs.items()})
    first, second = (build_predictors(each, input_spreads(each)).by_hour() for each in (history, other))
    np.testing.assert_allclose(first - first[0], second - second[0], atol=1e-4)


def test_ascension_day_is_a_day_of_rest_and_the_friday_after_it_a_bridge(history):
    wednesday = build_predictors(history, {}, since=date(2024, 5, 8).toordinal())
    assert wednesday.context["rest"][:6, 0].tolist() == [0, 1, 0.4, 0.6, 1, 0]


def test_the_effect_of_rest_is_a_weighted_slope():
    rng = np.random.default_rng(0)
    prices, rest = rng.standard_normal((1, 42, 24)), rng.random((1, 42))
    slopes, _ = np.polyfit(rest[0], prices[0], 1, w=np.exp(-np.arange(42) / 40))
    np.testing.assert_allclose(rest_effect(prices, rest)[0], slopes, atol=1e-6)


def test_pairing_ranks_finds_the_steps_of_a_supply_curve():
    pressure = np.random.default_rng(0).uniform(-2, 2, (1, 15, 24))
    curve = supply_curve(pressure, np.floor(pressure[:, 1:]), days=7)
    assert along_curve(np.array([[-9, -1.5, -0.5, 0.5, 9]]), *curve).tolist() == [[-2, -2, -1, 0, 1]]


def test_a_pressure_that_never_moved_gives_the_median_price():
    curve = supply_curve(np.zeros((1, 2, 24)), np.arange(24.0).reshape(1, 1, 24), days=1)
    assert along_curve(np.zeros((1, 1)), *curve).item() == pytest.approx(11.5)


def test_pressure_finds_the_residual_load():
    inputs = np.random.default_rng(0).standard_normal((1, 15, 24, 3))
    residual_load = 20 * (inputs[..., 0] - inputs[..., 1])
    pressure = price_pressure(inputs, 80 + residual_load[:, 1:])
    np.testing.assert_allclose(pressure, residual_load - residual_load[:, 1:].mean(), rtol=0.1, atol=1)


def test_analogues_follow_a_bent_supply_curve_better_than_a_line():
    pressure = np.random.default_rng(0).uniform(-2, 2, (1, 15, 24))
    prices = np.maximum(pressure, 0)
    line = np.polyval(np.polyfit(pressure[0, 1:].ravel(), prices[0, 1:].ravel(), 1), pressure[0, 0])
    error = np.abs(analogue_prices(pressure, prices[:, 1:])[0] - prices[0, 0]).mean()
    assert error < np.abs(line - prices[0, 0]).mean() / 4
