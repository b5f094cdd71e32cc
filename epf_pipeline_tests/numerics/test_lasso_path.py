import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LassoLars

from epf_pipeline.numerics.lasso_path import fit_lasso_aic, lasso
from epf_pipeline_tests.methods.lear_recipe import recipe_penalty


def regression(rng, rows, size, targets=1):
    """Centred (rows, size) columns of unequal scale that share three factors, and (rows, targets) targets."""
    x = (rng.normal(size=(rows, 3)) @ rng.normal(size=(3, size)) + rng.normal(size=(rows, size))) / 2
    x *= rng.uniform(0.5, 2, size)
    y = x @ (rng.normal(size=(size, targets)) * (rng.random((size, targets)) < 0.3)) + rng.normal(size=(rows, targets))
    return x - x.mean(axis=0), y - y.mean(axis=0)


@pytest.mark.parametrize(("rows", "size"), [(400, 60), (70, 60), (49, 120), (14, 103), (200, 2)])
def test_weights_equal_those_of_scikit_learn(rows, size):
    x, targets = regression(np.random.default_rng(rows), rows, size, targets=8)
    expected = [LassoLars(alpha=recipe_penalty(x, y), max_iter=5000).fit(x, y).coef_ for y in targets.T]
    np.testing.assert_allclose(fit_lasso_aic(x.T, targets.T), expected, atol=1e-6)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(2, 40),
    size=st.integers(6, 40),
    share=st.sampled_from([0, 1e-4, 0.01, 0.3, 1, 2]),
    whole_numbers=st.booleans(),
    guessing=st.booleans(),
)
def test_solution_is_optimal_whatever_the_columns_and_the_guess(seed, rows, size, share, whole_numbers, guessing):
    rng = np.random.default_rng(seed)
    x, y = regression(rng, rows, size)
    if whole_numbers:  # many exact ties
        x, y = x.round(), y.round()
    x[:, 0], x[:, 1], x[:, 2] = 0, -x[:, 3], x[:, 4] + x[:, 5]
    moments = x.T @ y[:, 0]
    largest = np.abs(moments).max()

    weights = lasso(x.T @ x, moments, share * largest, rng.normal(size=size) * guessing)

    correlations, active = x.T @ (y[:, 0] - x @ weights), np.abs(weights) > 1e-9
    assert np.abs(correlations).max() <= (share + 1e-6) * largest + 1e-12
    np.testing.assert_allclose(correlations[active], share * largest * np.sign(weights[active]), atol=1e-6 * largest)


@given(seed=st.integers(0, 10**6), rows=st.sampled_from([14, 49, 300]))
def test_repeated_and_constant_columns_change_no_fitted_value(seed, rows):
    x, targets = regression(np.random.default_rng(seed), rows, 20, targets=3)
    padded = np.hstack([x, np.repeat(x[:, :2], 23, axis=1), -x[:, 5:8], np.zeros((rows, 4))])
    np.testing.assert_allclose(
        padded @ fit_lasso_aic(padded.T, targets.T).T, x @ fit_lasso_aic(x.T, targets.T).T, atol=1e-6
    )


@pytest.mark.parametrize("rows", [10, 100])
def test_nothing_to_explain_or_nothing_to_explain_it_gives_no_weights(rows):
    x, targets = regression(np.random.default_rng(0), rows, 20, targets=2)
    assert not fit_lasso_aic(x.T, np.zeros((2, rows))).any()
    assert not fit_lasso_aic(np.zeros((20, rows)), targets.T).any()
