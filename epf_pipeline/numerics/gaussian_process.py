"""Kernel ridge regression with many outputs, whose kernel learns how much each column matters.

    k(x, x') = amplitude * matern(|(x - x') * curved|) + (x * linear) . (x' * linear) + 1

with matern(r) = (1 + r) exp(-r), the Matern 3/2 kernel. Row i has the ridge penalty `noise * relative_noise[i]`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LOG_RANGE = 2.0
"""How far tuning may move a logarithm. It keeps the kernel matrix well enough conditioned for single precision."""

_PANEL_ROWS = 96
"""So many rows of a kernel matrix are computed at a time, which keeps the temporaries in the processor's cache."""

_STEP, _EVIDENCE = 0.3, 0.5
"""How far a step of tuning moves a logarithm, and the gradient at which it moves half as far.
So a column stays at its first weight unless the evidence against that is clear."""


@dataclass(frozen=True)
class Kernel:
    """One kernel, or several along a first axis of each field."""

    curved: Array
    """(columns,)"""
    linear: Array
    """(columns,)"""
    amplitude: Array
    noise: Array

    @classmethod
    def from_logs(cls, logs: Array) -> Self:
        """`logs` holds the logarithms of the fields, in their order, and sets the precision."""
        values = np.exp(logs)
        curved, linear = np.split(values[..., :-2], 2, axis=-1)
        return cls(curved, linear, values[..., -2], values[..., -1])

    def factor(self, x: Array, relative_noise: Array, damping: Callable[[slice], Array] | None = None) -> Array:
        """L, the lower Cholesky factor of the kernel matrix with its ridge. Above the diagonal it means nothing.

        `damping` gives a factor on the covariances of some rows with all the rows up to the last of them.
        """
        left, right = _distance_factors(x * self.curved)
        straight = x * self.linear
        gram = np.zeros((len(x), len(x)), x.dtype)
        for start in range(0, len(x), _PANEL_ROWS):
            rows, earlier = slice(start, start + _PANEL_ROWS), slice(start + _PANEL_ROWS)
            panel = covariances(left[rows] @ right[earlier].T, straight[rows] @ straight[earlier].T, self.amplitude)
            gram[rows, earlier] = panel if damping is None else panel * damping(rows)
        gram[np.diag_indices(len(x))] += self.noise * relative_noise
        return _lapack("potrf", gram.T, lower=False, clean=False, overwrite_a=True).T  # it takes the transpose uncopied


def covariances(squares: Array, products: Array, amplitude: Array) -> Array:
    """The kernel from squared distances and linear products. It overwrites both."""
    matern, _ = _matern(squares, amplitude)
    products += matern
    products += 1
    return products


def _matern(squares: Array, amplitude: Array) -> tuple[Array, Array]:
    """amplitude * (1 + r) exp(-r), in place of the squared distances, and amplitude * exp(-r)."""
    r = np.sqrt(np.abs(squares, out=squares), out=squares)  # rounding can leave a square just below zero
    decay = np.log(amplitude) - r
    np.exp(decay, out=decay)
    r += 1
    r *= decay
    return r, decay


def _distance_factors(x: Array) -> tuple[Array, Array]:
    """A and B such that A B' holds the squared distances between the rows of `x`."""
    norms = np.vecdot(x, x)[:, None]
    ones = np.ones_like(norms)
    return np.hstack([-2 * x, norms, ones]), np.hstack([x, ones, norms])


def likelihood_gradient(logs: Array, x: Array, y: Array, relative_noise: Array) -> Array:
    """The gradient by `logs` of (log det K + n log(tr(Y' inv(K) Y))) / 2.

    That is minus the log marginal likelihood of one output, with the outputs' common variance profiled out.
    """
    kernel = Kernel.from_logs(logs)
    left, right = _distance_factors(x * kernel.curved)
    matern, decay = _matern(left @ right.T, kernel.amplitude)
    gram = (x * kernel.linear**2) @ x.T
    gram += matern
    gram += 1
    gram[np.diag_indices(len(x))] += kernel.noise * relative_noise
    by_gram = _inverse(gram)
    alpha = by_gram @ y
    by_gram -= (len(x) / max(float(np.vdot(alpha, y)), 1e-12) * alpha) @ alpha.T  # twice d loss / d K
    decay *= by_gram  # d matern / d r^2 = -exp(-r) / 2
    by_curved = -(kernel.curved**2) * (decay.sum(axis=1) @ x**2 - (x * (decay @ x)).sum(axis=0))
    by_linear = kernel.linear**2 * (x * (by_gram @ x)).sum(axis=0)
    by_noise = kernel.noise * (by_gram.diagonal() @ relative_noise)
    return np.concatenate([by_curved, by_linear, [np.vdot(by_gram, matern) / 2, by_noise / 2]])


def tuned(logs: Array, x: Array, y: Array, relative_noise: Array, steps: Sequence[Sequence[Array]]) -> Array:
    """A few steps of Adam up the marginal likelihood. Stopping early keeps the many weights from overfitting.

    Each step names groups of rows, which it takes to be independent: three groups cost a quarter of their union.
    """
    start, momentum, power = logs, np.zeros_like(logs), np.zeros_like(logs)
    for step, groups in enumerate(steps, start=1):
        gradient = np.sum([likelihood_gradient(logs, x[rows], y[rows], relative_noise[rows]) for rows in groups], 0)
        momentum = 0.6 * momentum + 0.4 * gradient
        power = 0.9 * power + 0.1 * gradient**2
        move = _STEP * momentum / (1 - 0.6**step) / (np.sqrt(power / (1 - 0.9**step)) + _EVIDENCE)
        logs = np.clip(logs - move, start - _LOG_RANGE, start + _LOG_RANGE).astype(logs.dtype)
    return logs


def surprises(kernel: Kernel, x: Array, y: Array, relative_noise: Array) -> Array:
    """(n,): each row's mean squared error when predicted from the rows before it, over that error's variance."""
    whitened = _lapack("trtrs", kernel.factor(x, relative_noise).T, y, lower=False, trans=1)
    return (whitened**2).mean(axis=1)


def solved(factor: Array, y: Array) -> Array:
    """inv(L L') Y"""
    return _lapack("potrs", factor.T, y, lower=False)


def packed(factor: Array) -> Array:
    """The rows of L up to the diagonal, one after another, so that a new row goes at the end."""
    return _lapack("trttp", factor.T, uplo="U")


def _inverse(gram: Array) -> Array:
    factor = _lapack("potrf", gram.T, lower=True, overwrite_a=True)
    lower = _lapack("potri", factor, lower=True, overwrite_c=True)
    inverse = np.add(lower.T, lower, order="C")
    inverse[np.diag_indices(len(gram))] /= 2
    return inverse


def _lapack(name: str, matrix: Array, *others: Array, **options: Any) -> Array:
    from scipy.linalg import get_lapack_funcs

    result, failure = get_lapack_funcs(name, (matrix,))(matrix, *others, **options)
    if failure:
        raise np.linalg.LinAlgError(f"the kernel matrix is not positive definite ({name} returned {failure})")
    return np.asarray(result)
