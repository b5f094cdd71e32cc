import pickle

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge

from epf_pipeline.numerics.gaussian_process import Kernel, likelihood_gradient, surprises, tuned
from epf_pipeline.numerics.posteriors import Posteriors, Rows

ROWS, COLUMNS = 110, 4
DAYS = 700_000 + np.arange(ROWS) ** 2 // 10 + np.arange(ROWS)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((ROWS, COLUMNS))
    y = np.sin(2 * x[:, :1]) + 0.1 * rng.standard_normal((ROWS, 3))
    return rng.normal(-1, 0.3, 2 * COLUMNS + 2), x, y, rng.uniform(0.5, 3, ROWS)


def slow_kernel(kernel, a, b):
    matern = Matern(length_scale=np.sqrt(3) / kernel.curved, nu=1.5)(a, b)
    return kernel.amplitude * matern + (a * kernel.linear) @ (b * kernel.linear).T + 1


def slow_prediction(kernel, x, y, noise, drift=0):
    """Of the last row, from the others."""
    gram = slow_kernel(kernel, x, x) * (1 - drift + drift * np.exp(-np.abs(DAYS[:, None] - DAYS) / 100))
    ridge = KernelRidge(alpha=kernel.noise, kernel="precomputed")
    return ridge.fit(gram[:-1, :-1], y[:-1], sample_weight=1 / noise[:-1]).predict(gram[-1:, :-1])[0]


def slow_loss(logs, x, y, noise):
    kernel = Kernel.from_logs(logs)
    gram = slow_kernel(kernel, x, x) + np.diag(kernel.noise * noise)
    return (np.linalg.slogdet(gram)[1] + len(x) * np.log(np.trace(y.T @ np.linalg.solve(gram, y)))) / 2


def test_the_gradient_matches_finite_differences(problem):
    expected = approx_fprime(problem[0], slow_loss, 1e-7, *problem[1:])
    np.testing.assert_allclose(likelihood_gradient(*problem), expected, atol=1e-4)
    single = likelihood_gradient(*(part.astype(np.float32) for part in problem))
    np.testing.assert_allclose(single, expected, atol=2e-3)


def test_tuning_finds_the_one_column_that_matters(problem):
    logs, x, y, noise = problem
    better = tuned(logs, x, y, noise, [np.array_split(np.arange(ROWS), 2)] * 10)
    curved = Kernel.from_logs(better).curved
    assert slow_loss(better, x, y, noise) < slow_loss(logs, x, y, noise)
    assert curved[0] > 5 * curved[1:].max()


def two_processes(logs, x, y, noise):
    """They differ in their kernels, outputs, noise and first column."""
    rows = Rows(np.stack([x[:, :1], x[:, :1] ** 2]), x[:, 1:], DAYS)
    return np.stack([logs, logs[::-1]]), rows, np.stack([y, y**2]), np.stack([noise, noise[::-1]])


def add_rows(posteriors, rows, y, noise, end):
    for row in range(len(posteriors.rows), end):
        posteriors.add(rows[row : row + 1], y[:, row], lambda surprise, row=row: noise[:, row])


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize("fitted", [1, 5, ROWS - 1])
def test_rows_added_one_by_one_give_the_fit_of_scikit_learn(problem, fitted, precision, tolerance):
    logs, rows, y, noise = two_processes(*(part.astype(precision) for part in problem))
    posteriors = Posteriors(logs, rows[:fitted], y[:, :fitted], noise[:, :fitted], drift=0.3)
    add_rows(posteriors, rows, y, noise, ROWS - 1)

    logs, exact, y, noise = two_processes(*problem)
    expected = [slow_prediction(Kernel.from_logs(logs[i]), exact.of(i), y[i], noise[i], drift=0.3) for i in (0, 1)]
    np.testing.assert_allclose(posteriors.predict(rows[-1:]), expected, atol=tolerance)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_pickle_has_no_factors_and_loses_no_digit(problem, precision):
    logs, rows, y, noise = two_processes(*(part.astype(precision) for part in problem))
    posteriors = Posteriors(logs, rows[:50], y[:, :50], noise[:, :50], drift=0.3)
    add_rows(posteriors, rows, y, noise, ROWS - 5)
    kept = pickle.dumps(posteriors)
    assert len(kept) < ROWS**2 * y.itemsize / 3

    both = posteriors, pickle.loads(kept)
    for each in both:
        add_rows(each, rows, y, noise, ROWS - 1)
    np.testing.assert_array_equal(*(each.predict(rows[-1:]) for each in both))


def test_a_surprise_is_the_squared_error_over_its_variance_given_the_earlier_rows(problem):
    logs, x, y, _ = problem
    kernel, noise = Kernel.from_logs(logs), np.ones(ROWS)
    gram = slow_kernel(kernel, x, x) + kernel.noise * np.eye(ROWS)
    error = y[-1] - slow_prediction(kernel, x, y, noise)
    expected = (error**2).mean() * np.linalg.inv(gram)[-1, -1]

    heard = []
    rows = Rows(x[None, :, :1], x[:, 1:], DAYS)
    posteriors = Posteriors(logs[None], rows[:-1], y[None, :-1], noise[None, :-1], drift=0)
    posteriors.add(rows[-1:], y[-1:], lambda surprise: heard.extend(surprise) or np.ones(1))
    assert [surprises(kernel, x, y, noise)[-1], *heard] == pytest.approx([expected, expected])
