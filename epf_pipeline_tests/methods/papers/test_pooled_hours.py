from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from epf_pipeline.features.hour_rows import hour_rows
from epf_pipeline.methods.papers.pooled_hours import HourlyNetwork, LeastSquares, SupportVectors
from epf_pipeline.numerics.compiled_perceptron import ReluNetwork, gradient
from epf_pipeline.numerics.support_vectors import support_vector_plane
from epf_pipeline_tests.simulated import demo_table

HISTORY = demo_table().view(date(2024, 3, 6), 58, ("load_forecast",))
ROWS = LeastSquares().rows(HISTORY)


def rng():
    return np.random.default_rng(1)


def test_rows_hold_the_same_hour_of_earlier_days_and_no_stand_in():
    history = replace(HISTORY, observed=np.arange(58) != 29)
    rows, p, load = LeastSquares().rows(history), history.prices, history.inputs["load_forecast"]

    def row(day, hour):
        return [*(p[day - lag, hour] for lag in (1, 7, 28)), *(load[day - lag, hour] for lag in (0, 1, 7, 28))]

    days = [28, *range(30, 58)]
    assert rows.inputs.tolist() == [row(day, hour) for day in days for hour in range(24)]
    assert rows.targets.tolist() == p[days].ravel().tolist()
    assert rows.today.tolist() == [row(58, hour) for hour in range(24)]
    assert rows.days[-1] == np.datetime64("2024-03-05")


def test_a_column_of_a_measured_series_says_how_old_it_is():
    rows = hour_rows(replace(HISTORY, lags={"load_forecast": 2}), (1,), {"load_forecast": (0, 7)})
    assert rows.columns == [(None, 1), ("load_forecast", 2), ("load_forecast", 9)]


@pytest.mark.parametrize(
    ("temperature", "lags", "expected"),
    [
        (None, {"temperature": 2}, ()),
        (None, {"load_actual": 2, "load_forecast": 0, "irradiance": 2, "temperature": 2}, ("load_forecast",)),
        (True, {"load_actual": 2, "temperature": 2}, ("load_actual", "temperature")),
        (None, {"irradiance": 0, "temperature": 2, "temperature_forecast": 0}, ("irradiance", "temperature_forecast")),
        (False, {"irradiance_forecast": 0, "temperature_forecast": 0}, ("irradiance_forecast",)),
    ],
)
def test_which_series_are_read(temperature, lags, expected):
    assert LeastSquares(temperature=temperature).reads(lags) == expected


def test_linear_is_least_squares():
    expected = LinearRegression(tol=1e-12).fit(ROWS.inputs, ROWS.targets).predict(ROWS.today)
    assert LeastSquares().predict(LeastSquares().fit(HISTORY, rng()), HISTORY) == pytest.approx(expected)


def test_svr_agrees_with_libsvm():
    model = SupportVectors().fit(HISTORY, rng())
    scaler = model.scaler
    exact = SVR(kernel="linear", C=9.526, epsilon=0.526).fit(
        scaler.inputs(ROWS.inputs), 10 * scaler.targets(ROWS.targets)
    )
    expected = scaler.level + scaler.spread * exact.predict(scaler.inputs(ROWS.today)) / 10
    assert model(ROWS.today) == pytest.approx(expected, abs=0.001 * scaler.spread)


@given(
    seed=st.integers(0, 1000),
    cost=st.sampled_from([1e-3, 1, 1e4]),
    epsilon=st.sampled_from([0, 0.5, 1e3]),
    night=st.sampled_from([0, 0.6, 1]),
)
def test_no_step_away_from_the_svr_plane_lowers_its_loss(seed, cost, epsilon, night):
    draws = np.random.default_rng(seed)
    x = draws.normal(size=(200, 3)) * (draws.random((200, 1)) >= night)
    x[:, 2] = x[:, 1]
    y = x[:, 0] * (5 + draws.standard_cauchy(200))

    def loss(v):
        return v[:3] @ v[:3] / 2 + cost * np.maximum(np.abs(x @ v[:3] + v[3] - y) - epsilon, 0).sum()

    best = np.append(*support_vector_plane(x, y, cost, epsilon))
    steps = draws.normal(size=(60, 4)) * np.logspace(-4, 0, 60)[:, None]
    assert loss(best) <= min(loss(best + step) for step in steps) + 1e-4 * cost


@pytest.mark.parametrize("method", [SupportVectors(), HourlyNetwork(epochs=3)])
def test_the_currency_does_not_matter(method):
    forints = replace(HISTORY, prices=512 * HISTORY.prices)
    in_euros = method.predict(method.fit(HISTORY, rng()), HISTORY)
    assert method.predict(method.fit(forints, rng()), forints) == pytest.approx(512 * in_euros)


def test_a_plant_is_not_forecast_below_zero_but_a_price_is():
    sun = np.maximum(0, -np.cos(np.arange(24) * np.pi / 12)) * rng().uniform(0.2, 1, (59, 1))
    plant = replace(HISTORY, prices=sun[:-1] ** 2, inputs={"irradiance": sun}, lags={"irradiance": 0})
    model = LeastSquares().fit(plant, rng())
    assert LeastSquares().predict(model, plant).min() == 0
    assert LeastSquares().predict(model, replace(plant, prices=plant.prices - 0.001)).min() < 0


def test_the_gradient_agrees_with_finite_differences():
    network, x, y = ReluNetwork.drawn((3, 6, 4, 1), rng()), rng().normal(size=(9, 3)), rng().normal(size=9)
    numeric = approx_fprime(network.weights, lambda w: np.mean((replace(network, weights=w)(x) - y) ** 2) / 2, 1e-7)
    assert gradient(network.weights, network.sizes, x, y) == pytest.approx(numeric, abs=1e-5)


def test_training_follows_scikit_learn_step_by_step():
    sizes, x = (3, 6, 4, 1), rng().normal(size=(50, 3))
    y, network = np.abs(x).sum(axis=1), ReluNetwork.drawn(sizes, rng())
    twin = MLPRegressor(hidden_layer_sizes=(6, 4), alpha=0, batch_size=16, learning_rate_init=0.01, shuffle=False)
    twin.partial_fit(x, y)
    del twin._optimizer
    layers = np.split(network.weights.copy(), np.cumsum([(m + 1) * n for m, n in pairwise(sizes)])[:-1])
    layers = [layer.reshape(-1, n) for layer, n in zip(layers, sizes[1:], strict=True)]
    twin.coefs_, twin.intercepts_ = [layer[:-1] for layer in layers], [layer[-1] for layer in layers]
    network.rng, orders = rng(), rng()
    network.train(x, y, epochs=5, batch_size=16, rate=0.01)
    for _ in range(5):
        order = orders.permutation(50)
        twin.partial_fit(x[order], y[order])
    assert network(x) == pytest.approx(twin.predict(x))
