"""A fuzzy rule base with Gaussian memberships that have a left and a right spread.

    membership[i, r] = exp(-((x[i] - centre[i, r]) / spread[side of x[i], i, r])² / 2)
    firing[r]        = the product of membership[:, r], normalised to a sum of 1 over the rules
    output[o]        = the sum over r of firing[r] * ([1, x] . consequent[o, :, r])

Constant consequents (centre average) have only the first term; linear ones (Takagi-Sugeno-Kang) have all.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats

SMALLEST_SPREAD = 0.05
"""A membership's gradient grows with 1 / spread³, so a spread must not reach zero."""


class Rules(NamedTuple):
    centres: Floats
    """(inputs, rules)"""
    spreads: Floats
    """(2, inputs, rules): left, then right."""
    consequents: Floats
    """(outputs, 1 or 1 + inputs, rules)"""


def fuzzy_c_means(inputs: Floats, clusters: int, fuzziness: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Bezdek's clustering. Returns centres and membership-weighted spreads, (inputs, clusters)."""
    centres = sampled_centres(inputs, clusters, rng)
    squares = (inputs**2).sum(axis=1, keepdims=True)
    for _ in range(100):
        distances = np.maximum(squares - 2 * inputs @ centres + (centres**2).sum(axis=0), 1e-12)
        closeness = (distances.min(axis=1, keepdims=True) / distances) ** (1 / (fuzziness - 1))
        membership = closeness / closeness.sum(axis=1, keepdims=True)
        weights = membership**fuzziness
        before, centres = centres, inputs.T @ weights / weights.sum(axis=0)
        if np.abs(centres - before).max() < 3e-3:
            break
    variances = np.einsum("nr,nir->ir", membership, (inputs[:, :, None] - centres) ** 2) / membership.sum(axis=0)
    return centres, np.sqrt(variances)


def sampled_centres(inputs: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(inputs, count): random rows."""
    return inputs[rng.choice(len(inputs), count, replace=count > len(inputs))].T.copy()


def firing_strengths(rules: Rules, inputs: Floats) -> Floats:
    """(rows, rules)"""
    firing = np.empty((len(inputs), rules.centres.shape[1]))
    _fire_rows(rules, inputs, firing)
    return firing


def regressors(rules: Rules, inputs: Floats) -> Floats:
    """(rows, terms x rules): an output is linear in these, with its flattened consequents as coefficients."""
    terms = with_constant(inputs)[:, : rules.consequents.shape[1]]
    return (terms[:, :, None] * firing_strengths(rules, inputs)[:, None, :]).reshape(len(inputs), -1)


def infer(rules: Rules, inputs: Floats) -> Floats:
    """(rows, outputs)"""
    return regressors(rules, inputs) @ rules.consequents.reshape(len(rules.consequents), -1).T


def with_constant(inputs: Floats) -> Floats:
    return np.column_stack([np.ones(len(inputs)), inputs])


def gradient(rules: Rules, inputs: Floats, targets: Floats) -> Rules:
    """Of half the summed squared error, by each parameter."""
    total = Rules(*(np.zeros_like(part) for part in rules))
    _add_gradients(rules, inputs, targets, np.arange(len(inputs)), total, 1.0, 1.0, False, -1e300)
    return total


def descend(
    rules: Rules,
    inputs: Floats,
    targets: Floats,
    order: NDArray[np.int64],
    premise_rate: float,
    consequent_rate: float,
    symmetric: bool = False,
) -> None:
    """A gradient step for each row of `order`, in place. It moves the spread on the row's side, or both."""
    _add_gradients(rules, inputs, targets, order, rules, -premise_rate, -consequent_rate, symmetric, SMALLEST_SPREAD)


@njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _fire(centres: Floats, spreads: Floats, x: Floats, inverse_spread: Floats, firing: Floats) -> None:
    """Fills `firing`, and `inverse_spread` with 1 / the spread on the side of `x`."""
    count = len(firing)
    for r in range(count):
        firing[r] = 0.0
    for i in range(len(x)):
        for r in range(count):
            offset, left, right = x[i] - centres[i, r], spreads[0, i, r], spreads[1, i, r]
            inverse = 1 / (left if offset < 0 else right)
            inverse_spread[i, r] = inverse
            firing[r] -= (offset * inverse) ** 2 / 2
    # Relative to the strongest rule, or all would round to zero far from the centres.
    strongest, total = firing[0], 0.0
    for r in range(count):
        strongest = max(strongest, firing[r])
    for r in range(count):
        firing[r] = np.exp(max(firing[r] - strongest, -100.0))
        total += firing[r]
    for r in range(count):
        firing[r] /= total


@njit(cache=True, fastmath=True, error_model="numpy")
def _fire_rows(rules: Rules, inputs: Floats, firing: Floats) -> None:
    inverse_spread = np.empty(rules.centres.shape)
    for row in range(len(inputs)):
        _fire(rules.centres, rules.spreads, inputs[row], inverse_spread, firing[row])


@njit(cache=True, fastmath=True, error_model="numpy")
def _add_gradients(
    rules: Rules,
    inputs: Floats,
    targets: Floats,
    order: NDArray[np.int64],
    onto: Rules,
    premise_factor: float,
    consequent_factor: float,
    symmetric: bool,
    smallest_spread: float,
) -> None:
    """Adds a multiple of each row's gradient to `onto`: to zeros for their sum, to `rules` itself for descent."""
    centres, spreads, consequents = rules
    new_centres, new_spreads, new_consequents = onto
    outputs, terms, count = consequents.shape
    inverse_spread, firing, proposal, d_log_firing = (
        np.empty(centres.shape),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    for row in order:
        x = inputs[row]
        _fire(centres, spreads, x, inverse_spread, firing)
        for r in range(count):
            d_log_firing[r] = 0.0
        for o in range(outputs):
            output = 0.0
            for r in range(count):
                proposal[r] = consequents[o, 0, r]
                for k in range(1, terms):
                    proposal[r] += consequents[o, k, r] * x[k - 1]
                output += firing[r] * proposal[r]
            error = output - targets[row, o]
            for r in range(count):
                d_log_firing[r] += error * firing[r] * (proposal[r] - output)
            for k in range(terms):
                step = consequent_factor * error * (x[k - 1] if k else 1.0)
                for r in range(count):
                    new_consequents[o, k, r] += step * firing[r]
        for i in range(len(x)):
            for r in range(count):
                distance = (x[i] - centres[i, r]) * inverse_spread[i, r]
                step = premise_factor * d_log_firing[r] * distance * inverse_spread[i, r]
                new_centres[i, r] += step
                left = step * distance if symmetric or distance < 0 else 0.0
                right = step * distance if symmetric or distance >= 0 else 0.0
                new_spreads[0, i, r] = max(new_spreads[0, i, r] + left, smallest_spread)
                new_spreads[1, i, r] = max(new_spreads[1, i, r] + right, smallest_spread)
