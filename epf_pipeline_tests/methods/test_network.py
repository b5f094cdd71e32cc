import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import huber

from epf_pipeline.methods.network import HUBER_DELTA, Networks


@pytest.mark.parametrize("hidden", [(1,), (5,), (5, 3), (4, 1, 3)])
def test_the_gradient_matches_finite_differences(hidden):
    rng = np.random.default_rng(1)
    networks = Networks(2, (3, *hidden), rng, dtype=float)
    start = rng.normal(0, 0.4, networks.parameters.shape)
    x, y = rng.standard_normal((2, 30, 3)), rng.normal(0, 0.5, (2, 30))

    def loss(parameters):
        networks.parameters = parameters
        return sum(huber(HUBER_DELTA, networks.predict(x[i])[i] - y[i]).mean() for i in range(2)) / HUBER_DELTA

    expected = approx_fprime(start, loss, 1e-8)
    networks.parameters = start
    np.testing.assert_allclose(networks.gradient(x, y), expected, atol=1e-6)


def test_steps_follow_the_equations_of_adamw():
    rng = np.random.default_rng(2)
    networks = Networks(1, (2, 3), rng, dtype=float)
    expected, mean, square = networks.parameters.copy(), 0, 0
    for step in range(1, 6):
        gradient = rng.standard_normal(expected.shape)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        expected -= 0.01 * (mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step)) + 0.5 * expected)
        networks.step(gradient, rate=0.01, decay=0.5)
    np.testing.assert_allclose(networks.parameters, expected, atol=1e-6)
