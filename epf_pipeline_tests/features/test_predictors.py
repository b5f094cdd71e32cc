from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from epf_pipeline.features.predictors import build
from epf_pipeline.features.predictors.build import day_predictors, window_predictors
from epf_pipeline.features.predictors.calendar import calendar_of, slope_weights
from epf_pipeline.features.predictors.excerpt import Excerpt
from epf_pipeline.features.predictors.inputs import input_spreads
from epf_pipeline.features.predictors.merit_order import along_curve, analogue_prices, price_pressure, supply_curve
from epf_pipeline.features.predictors.windows import LOOK_BACK_DAYS, WARM_UP_DAYS, median, weighted
from epf_pipeline_tests.simulated import demo_table

FIRST, DAY = date(2024, 3, 1), date(2024, 5, 20)


@pytest.fixture(scope="module")
def table():
    return demo_table(FIRST, DAY)


@pytest.fixture
def history(table):
    return table.view(DAY, 365, tuple(table.inputs))


def forget():
    for kept in (build._kept_batch, build._kept_day, calendar_of):
        kept.cache_clear()


def everything(history, spreads, span="week"):
    """(days, 24, columns) of the window and the delivery day."""
    parts = window_predictors(history, spreads, span), day_predictors(history, spreads, span, len(history))
    return np.concatenate([part.by_hour() for part in parts])


@pytest.mark.parametrize("span", ["week", "month"])
def test_a_training_row_is_what_was_known_at_its_own_auction(table, history, span):
    spreads = input_spreads(history)
    training = everything(history, spreads, span)
    for row in (0, 1, 20, 50, len(training) - 2):
        then = table.view(table.day(WARM_UP_DAYS + row), 365, tuple(table.inputs))
        np.testing.assert_allclose(
            day_predictors(then, spreads, span, len(then)).by_hour()[0], training[row], atol=1e-4
        )


def revisions(history):
    """The history with one value changed: in each of its arrays, and at each end of what the delivery day reads."""
    for row in (-1, -LOOK_BACK_DAYS):
        for name in ("prices", "holiday", "before_holiday"):
            values = getattr(history, name).copy()
            values[row] = values[row] == 0
            yield replace(history, **{name: values})
        load = history.inputs["load_forecast"].copy()
        load[row, 5] += 900
        yield replace(history, inputs=history.inputs | {"load_forecast": load})
    yield replace(history, lags=history.lags | {"load_forecast": 2})
    yield replace(history, input_starts={"load_forecast": 60})
    yield replace(history, day=history.day + timedelta(weeks=5))


def test_what_was_computed_before_changes_no_digit(table, history):
    spreads = input_spreads(history)
    others = [*revisions(history), table.view(DAY - timedelta(9), 60, tuple(table.inputs))]
    cases = [(history, spreads, "week"), (history, spreads, "month"), *((each, spreads, "week") for each in others)]
    in_turn = [everything(*case) for case in cases]
    for case, expected in zip(cases, in_turn, strict=True):
        forget()
        np.testing.assert_array_equal(everything(*case), expected)


def test_a_later_window_computes_only_its_ends():
    table = demo_table(date(2023, 1, 1), DAY)
    forget()
    window_predictors(table.view(DAY - timedelta(30), 364), {}, "week")
    first = build._kept_batch.cache_info().misses
    window_predictors(table.view(DAY, 364), {}, "week")
    assert first >= 12
    assert build._kept_batch.cache_info().misses - first <= 5


def test_the_target_turns_back_into_the_price(history):
    predictors = day_predictors(history, {}, "week", 30)
    np.testing.assert_allclose(predictors.forecast(predictors.z(history.prices[30:31])[0]), history.prices[30])


def test_units_only_shift_the_predictors(history):
    other = replace(history, prices=11 * history.prices, inputs={k: v / 1000 for k, v in history.inputs.items()})
    first, second = (everything(each, input_spreads(each)) for each in (history, other))
    np.testing.assert_allclose(first - first[0], second - second[0], atol=1e-4)


def test_ascension_day_is_a_day_of_rest_and_the_friday_after_it_a_bridge(table, history):
    wednesday = table.row(date(2024, 5, 8))
    calendar = calendar_of(Excerpt.of(history, (), "week", wednesday, wednesday + 5).dates)
    assert calendar.kinds[:, 0, 0].tolist() == [0, 1, 0.4, 0.6, 1, 0]


def test_the_effect_of_rest_is_a_weighted_slope():
    rng = np.random.default_rng(0)
    prices, rest = rng.standard_normal((1, 42, 24)), rng.random((1, 42))
    slopes, _ = np.polyfit(rest[0], prices[0], 1, w=np.exp(-np.arange(42) / 40))
    np.testing.assert_allclose(weighted(slope_weights(rest), prices)[0], slopes, atol=1e-6)


@pytest.mark.parametrize("count", [1, 7, 24])
def test_the_median_is_that_of_numpy(count):
    values = np.random.default_rng(0).standard_normal((3, count))
    np.testing.assert_allclose(median(values), np.median(values, axis=1))


def test_pairing_ranks_finds_the_steps_of_a_supply_curve():
    pressure = np.random.default_rng(0).uniform(-2, 2, (1, 15, 24))
    curve = supply_curve(pressure, np.floor(pressure[:, 1:]), days=7)
    assert along_curve(np.array([[-9, -1.5, -0.5, 0.5, 9]]), *curve).tolist() == [[-2, -2, -1, 0, 1]]


def test_a_pressure_that_never_moved_gives_the_median_price():
    curve = supply_curve(np.zeros((1, 2, 24)), np.arange(24.0).reshape(1, 1, 24), days=1)
    assert along_curve(np.zeros((1, 1)), *curve).item() == pytest.approx(11.5)


def test_pressure_finds_the_residual_load():
    inputs = np.random.default_rng(0).standard_normal((1, 3, 15, 24))
    residual_load = 20 * (inputs[:, 0] - inputs[:, 1])
    pressure = price_pressure(inputs, 80 + residual_load[:, 1:])
    np.testing.assert_allclose(pressure, residual_load - residual_load[:, 1:].mean(), rtol=0.1, atol=1)


def test_analogues_follow_a_bent_supply_curve_better_than_a_line():
    pressure = np.random.default_rng(0).uniform(-2, 2, (1, 15, 24))
    prices = np.maximum(pressure, 0)
    line = np.polyval(np.polyfit(pressure[0, 1:].ravel(), prices[0, 1:].ravel(), 1), pressure[0, 0])
    error = np.abs(analogue_prices(pressure, prices[:, 1:])[0] - prices[0, 0]).mean()
    assert error < np.abs(line - prices[0, 0]).mean() / 4
