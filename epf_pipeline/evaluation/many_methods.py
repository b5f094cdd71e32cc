"""Tests among any number of forecasts, which allow for the number of comparisons.

`losses` is (days, forecasts): the mean loss of each day, in time order, never negative or NaN. With fewer than
`MIN_DAYS`, the p-values are NaN.
"""

from itertools import combinations

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.significance import MIN_DAYS, diebold_mariano, slow_swings

DRAWS = 10_000
"""A simulated p-value near 0.05 is then right to about 0.002."""


def pair_p_values(losses: Floats) -> Floats:
    """(forecasts, forecasts): two-sided Diebold-Mariano p-values, with Holm's correction. The diagonal is NaN."""
    p_values = _pair_tests(losses)[1]
    rows, columns = np.triu_indices(len(p_values), 1)
    p_values[rows, columns] = p_values[columns, rows] = holm(p_values[rows, columns])
    np.fill_diagonal(p_values, np.nan)
    return p_values


def holm(p_values: Floats) -> Floats:
    """Rejecting where these are below a level makes any false rejection at most that likely (Holm 1979)."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def confidence_set_p_values(losses: Floats, draws: int = DRAWS) -> Floats:
    """(forecasts,): those at or above a level form the model confidence set of Hansen, Lunde and Nason (2011).

    The forecast that loses most clearly to another leaves, one after the other (their range statistic). Its p-value
    is the chance of so large a Diebold-Mariano statistic in any pair of those left, if all were equally good.
    Their block bootstrap takes the variances for known, and so drops good forecasts too often on a few months of
    days. Here the variances are drawn too, as in Student's t.
    """
    if len(losses) < MIN_DAYS:
        return np.full(losses.shape[1], np.nan)
    statistics, pair_p = _pair_tests(losses)
    if losses.shape[1] == 2:
        draws = 1  # the bounds below meet
    by_chance = _statistics_of_equals(losses, draws)
    left, p_values, so_far = list(range(losses.shape[1])), np.ones(losses.shape[1]), 0.0
    while len(left) > 1:
        pairs = list(combinations(left, 2))
        clearest = max(pairs, key=lambda pair: abs(statistics[pair]))
        largest = np.max([by_chance[pair] for pair in pairs], axis=0)
        # The true chance lies between that of one pair and Bonferroni's bound, which also reach below 1 / draws.
        chance = np.clip(np.mean(largest >= abs(statistics[clearest])), pair_p[clearest], len(pairs) * pair_p[clearest])
        worse = clearest[int(statistics[clearest] > 0)]
        p_values[worse] = so_far = max(so_far, chance)
        left.remove(worse)
    return p_values


def _pair_tests(losses: Floats) -> tuple[Floats, Floats]:
    """Above the diagonal: the statistic, positive if the row's forecast is the better one, and its two-sided p."""
    statistics, p_values = np.zeros((2, losses.shape[1], losses.shape[1]))
    for row, column in combinations(range(losses.shape[1]), 2):
        ahead, behind = sorted((row, column), key=lambda forecast: losses[:, forecast].mean())
        test = diebold_mariano(np.zeros(len(losses)), losses[:, ahead], losses[:, behind])
        statistics[row, column] = test.statistic if ahead == row else -test.statistic
        p_values[row, column] = np.minimum(2 * test.p_value, 1)
    return statistics, p_values


def _statistics_of_equals(losses: Floats, draws: int) -> dict[tuple[int, int], Floats]:
    """For each pair, draws of the statistic's size among equally good forecasts whose losses move together like these.

    A mean and the slow swings that measure its variance are then independent normal vectors of one covariance.
    """
    variances, axes = np.linalg.eigh(np.cov(losses - losses.mean(axis=1, keepdims=True), rowvar=False))
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    count = losses.shape[1]
    normal = np.random.default_rng(0).standard_normal((count, 1 + len(slow_swings(losses)), draws))
    drawn, sizes = np.tensordot(root, normal, axes=1), {}
    for row, column in combinations(range(count), 2):
        squares = (drawn[row] - drawn[column]) ** 2
        sizes[row, column] = np.sqrt(squares[0] / np.maximum(squares[1:].mean(axis=0), np.finfo(float).tiny))
    return sizes
