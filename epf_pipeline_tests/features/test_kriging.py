import numpy as np
import pytest

from epf_pipeline.features.predictors.kriging import KRIGING_DAYS, RIDGE, basis, krige, noise_covariance

ROWS = 35


@pytest.fixture
def kinds():
    return np.random.default_rng(0).integers(2, size=(ROWS, 1 + KRIGING_DAYS, 3)).astype(float)


@pytest.fixture
def inputs():
    return np.random.default_rng(1).standard_normal((ROWS, 2, 1 + KRIGING_DAYS, 24))


@pytest.mark.parametrize("with_inputs", [True, False])
def test_the_forecast_is_the_conditional_mean_of_one_gaussian_process(kinds, inputs, with_inputs):
    targets = np.random.default_rng(2).standard_normal((ROWS, 2, KRIGING_DAYS, 24))
    inputs = inputs if with_inputs else None
    forecasts, _ = krige(targets, kinds, inputs)
    for row in (0, ROWS - 1):
        x = basis(targets[:, 0], kinds, inputs)[row].T.astype(float)
        covariance = noise_covariance() + x @ x.T / RIDGE
        expected = covariance[:24, 24:] @ np.linalg.solve(covariance[24:, 24:], targets[row].reshape(2, -1).T)
        np.testing.assert_allclose(forecasts[row].T, expected, atol=1e-4)


def test_it_follows_a_bent_supply_curve_better_than_a_line(kinds, inputs):
    load = inputs[:, 0] - inputs[:, 1]
    prices = np.logaddexp(0, load)
    line = np.polyval(np.polyfit(load.ravel(), prices.ravel(), 1), load[:, 0])
    forecasts, _ = krige(prices[:, None, 1:], kinds, inputs)
    assert np.abs(forecasts[:, 0] - prices[:, 0]).mean() < np.abs(line - prices[:, 0]).mean() / 2
