from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.methods.papers import mlp_hourly
from epf_pipeline.methods.papers.mlp_hourly import HourlyPerceptron
from epf_pipeline.methods.papers.neuro_fuzzy import (
    Afls,
    AgfinnCentreAverage,
    AgfinnTsk,
    Anfis,
    grid_gradient,
    grid_rules,
)
from epf_pipeline.numerics import fuzzy_rules
from epf_pipeline.numerics.fuzzy_rules import Rules, fuzzy_c_means, infer, with_constant
from epf_pipeline.numerics.recursive_least_squares import take_in
from epf_pipeline_tests.numerics.finite_differences import slopes


def slow_infer(rules, inputs):
    outputs = []
    for x in inputs:
        offsets = x[:, None] - rules.centres
        firing = np.exp(-0.5 * (offsets / np.where(offsets < 0, *rules.spreads)) ** 2).prod(axis=0)
        proposals = np.append(1, x)[: rules.consequents.shape[1]] @ rules.consequents
        outputs.append(proposals @ firing / firing.sum())
    return np.array(outputs)


def half_squared_error(rules, inputs, targets):
    return ((slow_infer(rules, inputs) - targets) ** 2).sum() / 2


def random_problem(outputs, terms, rows=6):
    rng = np.random.default_rng(0)
    rules = Rules(rng.uniform(-1, 1, (3, 4)), rng.uniform(0.4, 1.2, (2, 3, 4)), rng.normal(size=(outputs, terms, 4)))
    return rules, rng.uniform(-1, 1, (rows, 3)), rng.normal(size=(rows, outputs))


@pytest.mark.parametrize(("outputs", "terms"), [(1, 1), (3, 1), (1, 4)], ids=["ca", "ca, many outputs", "tsk"])
def test_rules_equal_the_equations_and_their_gradient_finite_differences(outputs, terms):
    rules, inputs, targets = random_problem(outputs, terms)
    assert infer(rules, inputs) == pytest.approx(slow_infer(rules, inputs))
    for found, part in zip(fuzzy_rules.gradient(rules, inputs, targets), rules, strict=True):
        assert found == pytest.approx(slopes(lambda: half_squared_error(rules, inputs, targets), part), abs=1e-7)


def test_a_step_follows_the_gradient_and_moves_only_the_spread_on_the_rows_side():
    rules, inputs, targets = random_problem(2, 1, rows=1)
    moved, slope = deepcopy(rules), fuzzy_rules.gradient(rules, inputs, targets)
    fuzzy_rules.descend(moved, inputs, targets, np.arange(1), 0.01, 0.01)
    for after, before, part in zip(moved, rules, slope, strict=True):
        assert after == pytest.approx(before - 0.01 * part)
    on_the_left = rules.centres > inputs.T
    np.testing.assert_array_equal(moved.spreads != rules.spreads, [on_the_left, ~on_the_left])


def test_a_symmetric_step_follows_finite_differences():
    rules, inputs, targets = random_problem(1, 1, rows=1)
    spreads = rules.spreads[0].copy()

    def symmetric():
        return rules._replace(spreads=np.stack([spreads, spreads]))

    slope = slopes(lambda: half_squared_error(symmetric(), inputs, targets), spreads)
    moved = symmetric()
    fuzzy_rules.descend(moved, inputs, targets, np.arange(1), 0.01, 0.01, symmetric=True)
    assert moved.spreads == pytest.approx(np.stack([spreads - 0.01 * slope] * 2))


def test_the_anfis_grid_is_full_and_its_gradient_equals_finite_differences():
    _, inputs, targets = random_problem(1, 4)
    rng = np.random.default_rng(1)
    memberships, consequents = rng.uniform(0.4, 1.2, (2, 3, 2)), rng.normal(size=(1, 4, 8))
    rules = grid_rules(memberships, consequents)
    expected = slopes(lambda: half_squared_error(grid_rules(memberships, consequents), inputs, targets), memberships)
    assert len(set(map(tuple, rules.centres.T))) == 8
    assert grid_gradient(rules, inputs, targets) == pytest.approx(expected, abs=1e-7)


def test_the_perceptrons_step_follows_finite_differences():
    _, inputs, targets = random_problem(1, 1, rows=1)
    network = mlp_hourly.new_perceptron((3, 5, 4, 1), np.random.default_rng(0))
    slope = slopes(
        lambda: ((HourlyPerceptron().predict_rows(network, inputs) - targets) ** 2).sum() / 2, network.weights
    )
    expected = network.weights - 0.1 * slope
    mlp_hourly.descend(network, inputs, targets, np.arange(1), 0.1)
    assert network.weights == pytest.approx(expected, abs=1e-8)


@given(st.integers(0, 1000), st.integers(1, 8), st.sampled_from([1.0, 0.99]))
def test_recursive_least_squares_equals_batch_least_squares(seed, columns, forgetting):
    rng = np.random.default_rng(seed)
    regressors, targets = rng.normal(size=(50, columns)), rng.normal(size=50)
    coefficients = np.zeros(columns)
    take_in(coefficients, 1e7 * np.eye(columns), regressors, targets, forgetting)
    weights = np.sqrt(forgetting ** np.arange(50)[::-1])
    assert coefficients == pytest.approx(np.linalg.lstsq(regressors * weights[:, None], targets * weights)[0], abs=1e-6)


def surface(rows, seed):
    inputs = np.random.default_rng(seed).uniform(-1, 1, (rows, 2))
    return inputs, (0.6 * np.sin(2.5 * inputs[:, :1]) * inputs[:, 1:] + 0.5 * inputs[:, :1] ** 2)


@pytest.mark.parametrize(
    ("method", "fitted"), [(AgfinnTsk(epochs=2), 150), (Anfis(epochs=2), 200)], ids=["tsk", "anfis"]
)
def test_consequents_are_the_batch_ridge_solution_also_after_updates(method, fitted):
    inputs, targets = surface(200, 0)
    model = method.fit_rows(inputs[:fitted], targets[:fitted], np.random.default_rng(0))
    if fitted < len(inputs):
        method.update_rows(model, inputs[fitted:], targets[fitted:])
    rules, terms = getattr(model, "rules", model), with_constant(inputs[:fitted])
    linear = with_constant(inputs) @ np.linalg.solve(terms.T @ terms + 0.1 * np.eye(3), terms.T @ targets[:fitted])
    phi = fuzzy_rules.regressors(rules, inputs)
    ridge = np.linalg.solve(phi.T @ phi + np.eye(phi.shape[1]) / method.prior_variance, phi.T @ (targets - linear))
    assert method.predict_rows(model, inputs) == pytest.approx(linear + phi @ ridge, abs=1e-8)


@pytest.mark.parametrize("method", [AgfinnTsk(), AgfinnCentreAverage(), Afls(), Anfis(), HourlyPerceptron()], ids=type)
def test_a_non_linear_function_is_learned_far_better_than_by_a_linear_fit(method):
    (inputs, targets), (new_inputs, truth) = surface(600, 0), surface(300, 1)
    linear = with_constant(new_inputs) @ np.linalg.lstsq(with_constant(inputs), targets)[0]
    learned = method.predict_rows(method.fit_rows(inputs, targets, np.random.default_rng(0)), new_inputs)
    assert np.mean((learned - truth) ** 2) < np.mean((linear - truth) ** 2) / 10


def skewed_hump():
    """Rises steeply to its top at -0.4, and falls slowly."""
    x = np.linspace(-1, 1, 400)[:, None]
    return x, np.exp(-0.5 * ((x + 0.4) / np.where(x < -0.4, 0.15, 0.6)) ** 2)


@pytest.mark.parametrize("kind", [AgfinnCentreAverage, AgfinnTsk, Afls])
def test_agfinn_ends_with_unequal_spreads_on_a_skewed_function_and_afls_does_not(kind):
    model = kind(rules=3, epochs=100).fit_rows(*skewed_hump(), np.random.default_rng(0))
    left, right = getattr(model, "rules", model).spreads
    ratio = np.maximum(left / right, right / left).max()
    assert ratio == 1 if kind is Afls else ratio > 1.5


def test_fuzzy_c_means_finds_planted_clusters():
    rng = np.random.default_rng(0)
    planted = np.array([[-0.8, 0.5], [0.0, -0.7], [0.8, 0.6]])
    centres, spreads = fuzzy_c_means(np.repeat(planted, 100, axis=0) + rng.normal(0, 0.05, (300, 2)), 3, 2.0, rng)
    assert centres.T[centres[0].argsort()] == pytest.approx(planted, abs=0.02)
    assert ((spreads > 0.04) & (spreads < 0.12)).all()


def test_far_from_every_rule_the_output_is_still_one_of_their_consequents():
    rules, _, _ = random_problem(1, 1)
    assert np.abs(infer(rules, np.full((1, 3), 1e4)) - rules.consequents.ravel()).min() < 1e-9


def test_a_grid_too_large_to_train_is_refused():
    with pytest.raises(ValueError, match="doubles the rules"):
        Anfis(earlier_hours=6)
