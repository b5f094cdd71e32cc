import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import huber

from epf_pipeline.numerics.stacked_networks import HUBER_DELTA, Networks, orthogonalised


@pytest.mark.parametrize("hidden", [(1,), (5,), (5, 3), (4, 1, 3)])
@pytest.mark.parametrize("hours", [slice(None), slice(1, None, 3)])
def test_the_gradient_matches_finite_differences(hidden, hours):
    rng = np.random.default_rng(1)
    networks = Networks(2, 3, 2, hidden, rng, dtype=float)
    ends = np.cumsum([each.size for each in networks.parameters])
    start = rng.normal(0, 0.4, ends[-1])
    hourly, daily, y = (rng.standard_normal(shape) for shape in [(2, 3, 24, 3), (2, 3, 2), (2, 3, 24)])

    def loss(flat):
        for values, part in zip(networks.parameters, np.split(flat, ends[:-1]), strict=True):
            values.flat = part
        error = (networks.predict(hourly, daily) - y)[:, :, hours]
        both = huber(HUBER_DELTA, error) + huber(HUBER_DELTA, error - error.mean(axis=2, keepdims=True))
        return both.mean(axis=(1, 2)).sum() / (2 * HUBER_DELTA)

    expected = approx_fprime(start, loss, 1e-8)
    loss(start)
    found = np.concatenate(
        [each.ravel() for each in networks.gradients(hourly[:, :, hours], daily, y[:, :, hours], hours)]
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_steps_follow_the_equations_of_muon_and_adamw():
    rng = np.random.default_rng(2)
    networks = Networks(1, 3, 1, (3,), rng, dtype=float)
    hidden, linear = networks.weights[0].copy(), networks.linear.copy()
    momentum = mean = square = 0
    for step in range(1, 6):
        gradients = [rng.standard_normal(each.shape) for each in networks.parameters]
        momentum = 0.9 * momentum + gradients[0]
        hidden -= 0.01 * (0.2 * 4**0.5 * orthogonalised(gradients[0] + 0.9 * momentum) + 0.5 * hidden)
        mean, square = 0.9 * mean + 0.1 * gradients[-1], 0.99 * square + 0.01 * gradients[-1] ** 2
        linear -= 0.01 * (mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step)) + 0.5 * linear)
        networks.step(gradients, rate=0.01, decay=0.5)
    np.testing.assert_allclose(networks.weights[0], hidden, atol=1e-6)
    np.testing.assert_allclose(networks.linear, linear, atol=1e-6)


@pytest.mark.parametrize("shape", [(20, 6), (6, 20)])
def test_orthogonalising_keeps_the_singular_vectors_and_levels_the_values(shape):
    matrix = 50 * np.random.default_rng(3).standard_normal(shape)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    core = left.T @ orthogonalised(matrix[None])[0] @ right.T
    np.testing.assert_allclose(core, np.diag(core.diagonal()), atol=1e-9)
    np.testing.assert_allclose(core.diagonal(), 1, atol=0.35)
