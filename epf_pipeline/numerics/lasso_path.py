"""An exact lasso on a Gram matrix, so that many targets share the work on their columns.

Throughout, X and y are centred, G = X'X, b = X'y, and the lasso minimises |y - Xw|^2 / 2 + penalty |w|_1.
The correlations c = b - Gw prove a solution: c_j = penalty sign(w_j) on the active columns A, and
|c_j| <= penalty elsewhere. Both solvers keep the Cholesky factor LL' = G_AA as columns come and go.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats

Indices = NDArray[np.int64]
Count = int | np.int64
"""Counts start as np.int64(0), because numba would compile each kernel again for a literal 0."""

# Lets sums be reordered into vector instructions; infinities keep their meaning.
_VECTORISED = {"reassoc", "contract"}

_COLLINEAR = 1e-10
"""A column with less than this share of its squared norm outside the span of A lies in that span."""

_PARALLEL = 1e-9
"""A correlation that gains on the penalty more slowly than this never reaches it."""

_TOLERANCE = 1e-10
"""Correlations below this share of the largest are rounding errors."""

_RETREAT = 4
"""How many columns the path may yet lose, net, once the criterion seems out of reach."""

_STEPS_PER_COLUMN = 50
"""No solver comes near this; it turns a cycle of rounding errors into an error instead of a hang."""


def fit_lasso_aic(columns: Floats, targets: Floats) -> Floats:
    """(targets, columns) weights, from centred (columns, rows) and (targets, rows) arrays.

    Each target's penalty is chosen on columns of unit norm, and then applied to the columns as they are.
    """
    gram, moments = columns @ columns.T, targets @ columns.T
    squares = np.einsum("ij,ij->i", targets, targets)
    norms = np.sqrt(gram.diagonal())
    to_unit = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > _TOLERANCE)
    unit_gram, unit_moments = gram * to_unit * to_unit[:, None], moments * to_unit
    size, rows = columns.shape
    floors = _least_squares_rss(unit_gram, unit_moments, squares) if rows > size else np.zeros(len(targets))
    penalties = np.array(
        [aic_penalty(unit_gram, *target, rows) for target in zip(unit_moments, squares, floors, strict=True)]
    )
    # With few rows, few columns become active, and finding them one by one is quicker than guessing.
    guesses = _rough_weights(gram, moments, penalties) if rows > size else np.zeros_like(moments)
    return np.array([lasso(gram, *target) for target in zip(moments, penalties, guesses, strict=True)])


def _rough_weights(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """A few rounds of over-relaxed ADMM (Boyd et al. 2011), all targets at once. They affect only the speed."""
    from scipy.linalg.lapack import dpotrf, dpotri

    rho = max(10 * float(np.median(penalties)), 1e-6 * gram.trace(), _TOLERANCE)
    triangle = dpotri(dpotrf(gram + rho * np.eye(len(gram)))[0])[0]
    inverse = triangle + np.triu(triangle, 1).T
    ridge, threshold = moments @ inverse, penalties[:, None] / rho
    state = ridge.copy()
    for _ in range(16):
        dual = state.clip(-threshold, threshold)
        sparse = state - dual
        state += 1.8 * (ridge + rho * (sparse - dual) @ inverse - sparse)
    return state - state.clip(-threshold, threshold)


def _least_squares_rss(unit_gram: Floats, moments: Floats, squares: Floats) -> Floats:
    """y'y - b'G^-1 b for each target: no point of its path fits better."""
    from scipy.linalg import cholesky, solve_triangular

    factor = cholesky(unit_gram + 1e-9 * np.eye(len(unit_gram)), lower=True, overwrite_a=True, check_finite=False)
    return squares - (solve_triangular(factor, moments.T, lower=True, check_finite=False) ** 2).sum(axis=0)


@njit(cache=True, error_model="numpy")
def aic_penalty(gram: Floats, moments: Floats, square: float, rss_floor: float, rows: int) -> float:
    """The penalty at the knot of the lasso path that minimises RSS / var(y) + 2 |A|, where `square` is y'y.

    Between knots the penalty falls by t, w_A grows by t d with d = G_AA^-1 sign(w_A), and c falls by t G d
    (Efron, Hastie, Johnstone and Tibshirani 2004). The walk ends once |A| alone rules out a better knot.
    """
    size = len(moments)
    factor, active, free = np.empty((size, size)), np.empty(size, np.int64), np.ones(size)
    weights, signs, direction, slopes = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    halfway = np.zeros(size)  # L^-1 signs, which a new column only extends
    correlations, arrivals = moments.copy(), np.zeros(size)
    entering = _largest(correlations)
    penalty = first_penalty = abs(correlations[entering])
    variance, rss = square / rows, square
    count: Count = np.int64(0)
    solved = count
    best, best_penalty = float(rows), penalty

    for _ in range(_STEPS_PER_COLUMN * size):
        if penalty <= _TOLERANCE * first_penalty or rss_floor / variance + 2 * (count - _RETREAT) > best:
            return best_penalty
        if entering >= 0:
            free[entering] = 0.0
            pivot = _project(factor, gram[entering], active, count, entering, direction)
            if pivot > _COLLINEAR:
                _append(factor, count, direction, pivot)
                active[count], weights[count], signs[count] = entering, 0.0, np.sign(correlations[entering])
                count += 1
        for i in range(solved, count):
            halfway[i] = signs[i]
        _solve_lower(factor, count, halfway, solved)
        solved = count
        for i in range(count):
            direction[i] = halfway[i]
        _solve_upper(factor, count, direction)
        _combine_rows(gram, active, count, direction, slopes)

        # The next knot: a free correlation reaches the penalty, an active weight reaches zero, or the path ends.
        for j in range(size):
            rising = (penalty - correlations[j]) / (1 - slopes[j]) if slopes[j] < 1 - _PARALLEL else np.inf
            falling = (penalty + correlations[j]) / (1 + slopes[j]) if slopes[j] > _PARALLEL - 1 else np.inf
            arrivals[j] = min(rising, falling) if free[j] else np.inf
        step, entering, leaving = penalty, -1, -1
        for j in range(size):
            if arrivals[j] < step:
                step, entering = arrivals[j], j
        step = max(step, 0.0)
        for i in range(count):
            if signs[i] * (weights[i] + step * direction[i]) < 0:
                step, entering, leaving = -weights[i] / direction[i], -1, i

        for i in range(count):
            weights[i] += step * direction[i]
            rss -= step * (2 * penalty - step) * signs[i] * direction[i]
        for j in range(size):
            correlations[j] -= step * slopes[j]
        penalty -= step
        if leaving >= 0:
            free[active[leaving]] = 1.0
            count, solved = _remove(factor, active, weights, signs, count, leaving), leaving
        if rss / variance + 2 * count < best:
            best, best_penalty = rss / variance + 2 * count, penalty
    raise ArithmeticError("the lasso path did not end")


@njit(cache=True, error_model="numpy")
def lasso(gram: Floats, moments: Floats, penalty: float, guess: Floats) -> Floats:
    """The weights at one penalty, by the active-set method of Goldfarb and Idnani (1983) on the lasso's dual.

    The column j whose correlation most exceeds the penalty gains weight t, while w_A gives way by
    t G_AA^-1 G_Aj, which keeps c_A as it is. Active weights that reach zero meanwhile leave. This passes far
    fewer active sets than the path does, and a collinear column simply replaces another. It starts
    from the signs of `guess`, which may be wrong, or all zero.
    """
    size = len(moments)
    factor, active = np.empty((size, size)), np.empty(size, np.int64)
    weights, signs, projection, direction = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    correlations, free = np.zeros(size), np.ones(size)
    tolerance = _TOLERANCE * abs(moments[_largest(moments)])
    count: Count = np.int64(0)

    for j in range(size):
        if guess[j]:
            pivot = _project(factor, gram[j], active, count, j, projection)
            if pivot > _COLLINEAR * gram[j, j]:
                _append(factor, count, projection, pivot)
                active[count], signs[count], free[j] = j, np.sign(guess[j]), 0.0
                count += 1
    guessed: Count = size + 1
    while count < guessed:  # w_A = G_AA^-1 (b_A - penalty signs), less the columns whose sign that contradicts
        guessed = count
        for i in range(count):
            weights[i] = moments[active[i]] - penalty * signs[i]
        _solve_lower(factor, count, weights, np.int64(0))
        _solve_upper(factor, count, weights)
        for i in range(guessed - 1, -1, -1):
            if signs[i] * weights[i] < 0:
                free[active[i]] = 1.0
                count = _remove(factor, active, weights, signs, count, i)

    for _ in range(_STEPS_PER_COLUMN * size):
        _combine_rows(gram, active, count, weights, correlations)
        for j in range(size):
            correlations[j] = free[j] * (moments[j] - correlations[j])
        entering = _largest(correlations)
        excess, sign, weight = abs(correlations[entering]) - penalty, np.sign(correlations[entering]), 0.0
        if excess <= tolerance:
            solution = np.zeros(size)
            for i in range(count):
                solution[active[i]] = weights[i]
            return solution

        free[entering] = 0.0
        while True:
            pivot = _project(factor, gram[entering], active, count, entering, projection)
            for i in range(count):
                direction[i] = -sign * projection[i]
            _solve_upper(factor, count, direction)
            pivot = max(pivot, _COLLINEAR * gram[entering, entering])  # a trace of ridge keeps the step finite
            step, leaving = excess / pivot, -1
            for i in range(count):
                if signs[i] * direction[i] < 0 and signs[i] * (weights[i] + step * direction[i]) < 0:
                    step, leaving = -weights[i] / direction[i], i
            for i in range(count):
                weights[i] += step * direction[i]
            weight, excess = weight + sign * step, excess - step * pivot
            if leaving < 0:
                _append(factor, count, projection, pivot)
                active[count], weights[count], signs[count] = entering, weight, sign
                count += 1
                break
            free[active[leaving]] = 1.0
            count = _remove(factor, active, weights, signs, count, leaving)
    raise ArithmeticError("the lasso did not converge")


@njit(cache=True)
def _largest(values: Floats) -> int:
    """argmax |values|"""
    index, largest = 0, 0.0
    for j in range(len(values)):
        if abs(values[j]) > largest:
            index, largest = j, abs(values[j])
    return index


@njit(cache=True, fastmath=_VECTORISED)
def _combine_rows(gram: Floats, active: Indices, count: Count, weights: Floats, out: Floats) -> None:
    """out = G_:A weights, four rows at a time, which spares three quarters of the writes."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(0, count - 3, 4):
        a, b, c, d = gram[active[i]], gram[active[i + 1]], gram[active[i + 2]], gram[active[i + 3]]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for j in range(len(out)):
            out[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    for i in range(count - count % 4, count):
        a, wa = gram[active[i]], weights[i]
        for j in range(len(out)):
            out[j] += wa * a[j]


@njit(cache=True, error_model="numpy", fastmath=_VECTORISED)
def _solve_lower(factor: Floats, count: Count, x: Floats, solved: Count) -> None:
    """x <- L^-1 x, of which the first `solved` entries are already done."""
    for i in range(solved, count):
        total = 0.0
        for j in range(i):
            total += factor[i, j] * x[j]
        x[i] = (x[i] - total) / factor[i, i]


@njit(cache=True, error_model="numpy", fastmath=_VECTORISED)
def _solve_upper(factor: Floats, count: Count, x: Floats) -> None:
    """x <- L'^-1 x"""
    for i in range(count - 1, -1, -1):
        x[i] = known = x[i] / factor[i, i]
        for j in range(i):
            x[j] -= known * factor[i, j]


@njit(cache=True)
def _project(factor: Floats, gram_row: Floats, active: Indices, count: Count, column: int, out: Floats) -> float:
    """out = L^-1 G_Aj. Returns G_jj - |out|^2, the squared distance of column j from the span of A."""
    for i in range(count):
        out[i] = gram_row[active[i]]
    _solve_lower(factor, count, out, np.int64(0))
    pivot = gram_row[column]
    for i in range(count):
        pivot -= out[i] ** 2
    return pivot


@njit(cache=True)
def _append(factor: Floats, count: Count, projection: Floats, pivot: float) -> None:
    for j in range(count):
        factor[count, j] = projection[j]
    factor[count, count] = np.sqrt(pivot)


@njit(cache=True, error_model="numpy")
def _remove(factor: Floats, active: Indices, weights: Floats, signs: Floats, count: Count, position: int) -> Count:
    """Closes the gap at `position`; Givens rotations make L triangular again. Returns the new count."""
    count -= 1
    for i in range(position, count):
        active[i], weights[i], signs[i] = active[i + 1], weights[i + 1], signs[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(position, count):
        length = np.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = cosine * left + sine * right, cosine * right - sine * left
    return count
