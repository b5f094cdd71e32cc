from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from epf_pipeline.methods.papers.recurrent import Elman, ElmanDistanceCorrelation, Jordan
from epf_pipeline.numerics.elman_jordan import Layout, initial_weights, loss_and_gradient, run, train_by_day
from epf_pipeline_tests.methods.histories import daily_wave, history_of
from epf_pipeline_tests.numerics.finite_differences import slopes

layouts = pytest.mark.parametrize("layout", [Layout(3, 4), Layout(3, 4, True, 0.6)], ids=["elman", "jordan"])
methods = pytest.mark.parametrize("method", [Elman(), Jordan(), ElmanDistanceCorrelation(epochs=200)], ids=type)


def slow_outputs(layout, weights, inputs, context):
    w, v = weights[: -layout.units - 1].reshape(-1, layout.units), weights[-layout.units - 1 :]
    outputs = []
    for x in inputs:
        hidden = np.tanh(np.concatenate([x, context, [1]]) @ w)
        outputs.append(np.append(hidden, 1) @ v)
        context = outputs[-1] + layout.self_loop * context if layout.jordan else hidden
    return np.array(outputs)


@layouts
def test_outputs_equal_the_equations_and_the_gradient_finite_differences(layout):
    rng = np.random.default_rng(0)
    weights = rng.normal(0, 0.7, initial_weights(layout, rng).shape)
    inputs, targets, context = rng.normal(size=(12, 3)), rng.normal(size=12), rng.normal(size=layout.contexts)
    counted = (np.arange(12) % 5 > 0).astype(float)

    def slow_loss():
        return np.mean(counted * (slow_outputs(layout, weights, inputs, context) - targets) ** 2)

    loss, gradient, _ = loss_and_gradient(layout, weights, inputs, targets, counted, context)
    assert run(layout, weights, inputs, context)[0] == pytest.approx(slow_outputs(layout, weights, inputs, context))
    assert loss == pytest.approx(slow_loss())
    assert gradient == pytest.approx(slopes(slow_loss, weights), abs=1e-7)


@layouts
def test_the_context_remembers_what_the_inputs_no_longer_show(layout):
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (24 * 30, 3))
    # Each value is 0.4 x its input plus 0.2 x a leaky sum of the earlier values, which either context can hold.
    targets = lfilter([0.4, -0.24], [1, -0.8], inputs[:, 0])
    weights = initial_weights(layout, rng)
    train_by_day(layout, weights, inputs, targets, np.ones(len(inputs)), np.tile(np.arange(30), 60), 0.02)
    errors = run(layout, weights, inputs, np.zeros(layout.contexts))[0] - targets
    assert errors.std() < 0.3 * (targets - 0.4 * inputs[:, 0]).std()


@methods
def test_a_day_ahead_is_one_hour_ahead_on_the_networks_own_forecasts(method):
    prices = daily_wave(49) - 45
    model = method.fit(history_of(prices), np.random.default_rng(0))
    forecast = method.predict(model, history_of(prices))
    assert np.abs(forecast - (daily_wave(1, noise=0) - 45)).mean() < 1.5
    assert method.one_hour_ahead(model, history_of(np.vstack([prices, forecast]))) == pytest.approx(forecast)


def test_one_hour_ahead_reads_earlier_hours_only():
    method, prices = ElmanDistanceCorrelation(epochs=20), daily_wave(20)
    model = method.fit(history_of(prices[:-1]), np.random.default_rng(0))
    before = method.one_hour_ahead(model, history_of(prices))
    prices[-1, 10] += 5
    assert np.flatnonzero(method.one_hour_ahead(model, history_of(prices)) != before)[0] == 11


@pytest.mark.parametrize("differences", [0, 1, 2])
def test_targets_are_differences_and_turn_back_into_prices(differences):
    prices = daily_wave(14) - 50
    encoding = replace(ElmanDistanceCorrelation().encoding(history_of(prices)), differences=differences)
    encoding = replace(encoding, target_range=encoding.input_range)
    levels, hours = encoding.levels(prices), np.arange(2, prices.size)
    targets = encoding.targets(levels, hours)
    assert encoding.target_range.restore(targets) == pytest.approx(np.diff(levels, differences)[-len(hours) :])
    assert encoding.prices(encoding.level(targets, levels, hours)) == pytest.approx(prices.ravel()[2:])


def test_automatic_lags_find_a_planted_period():
    rng = np.random.default_rng(0)
    prices = (50 + np.resize(rng.normal(0, 5, 31), 24 * 30) + rng.normal(size=24 * 30)).reshape(30, 24)
    encoding = ElmanDistanceCorrelation(lags="auto").encoding(history_of(prices))
    assert encoding.differences == 0
    assert {31, 62, 93, 124, 155} <= set(encoding.lags)


def test_the_rate_grows_stays_or_shrinks_with_the_error():
    errors, tried = iter([100, 90, 93, 97, 80, 81]), []

    def objective(weights):
        tried.append(weights[0])
        return next(errors), np.array([-1.0])

    best = ElmanDistanceCorrelation(learning_rate=1).descend(objective, np.zeros(1), epochs=5)
    # 93 is within 4 % of 90, so that step stands. 97 is not within 4 % of 93, so that step is discarded.
    assert tried == pytest.approx([0, 1, 2.02, 3.04, 2.02 + 0.918, 2.938 + 0.918 * 1.02])
    assert best == pytest.approx([2.938])
