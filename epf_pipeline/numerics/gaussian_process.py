"""Kernel ridge regression with many outputs, whose kernel learns how much each column matters.

    k(x, x') = amplitude * matern(|(x - x') * curved|) + (x * linear) . (x' * linear) + 1

with matern(r) = (1 + r) exp(-r), the Matern 3/2 kernel. Row i has the ridge penalty `noise * relative_noise[i]`.
A `Posterior` also lets a share of the function drift: it multiplies k by 1 - drift + drift * exp(-days apart / 100).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LOG_RANGE = 2.0
"""How far tuning may move a logarithm. It keeps the kernel matrix well enough conditioned for single precision."""

_DRIFT_DAYS = 100
_SPARE_ROWS = 32


@dataclass(frozen=True)
class Kernel:
    curved: Array
    """(columns,)"""
    linear: Array
    """(columns,)"""
    amplitude: float
    noise: float

    @classmethod
    def from_logs(cls, logs: Array) -> Self:
        """`logs` holds the logarithms of the fields, in their order, and sets the precision."""
        values = np.exp(logs)
        curved, linear = np.split(values[:-2], 2)
        return cls(curved, linear, float(values[-2]), float(values[-1]))

    def distances(self, a: Array, b: Array) -> Array:
        a, b = a * self.curved, b * self.curved
        squares = (-2 * a) @ b.T
        squares += (a * a).sum(axis=1)[:, None]
        squares += (b * b).sum(axis=1)
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

    def __call__(self, a: Array, b: Array) -> Array:
        r = self.distances(a, b)
        values = np.subtract(float(np.log(self.amplitude)), r)
        np.exp(values, out=values)
        r += 1
        values *= r
        values += np.matmul(a * self.linear**2, b.T, out=r)
        values += 1
        return values

    def factor(self, x: Array, relative_noise: Array, persistence: Array | float = 1.0) -> Array:
        """L, the lower Cholesky factor of the kernel matrix, times `persistence`, with its ridge."""
        gram = self(x, x)
        gram *= persistence
        gram[np.diag_indices(len(x))] += self.noise * relative_noise
        return _cholesky(gram)


def likelihood_gradient(logs: Array, x: Array, y: Array, relative_noise: Array) -> Array:
    """The gradient by `logs` of (log det K + n log(tr(Y' inv(K) Y))) / 2.

    That is minus the log marginal likelihood of one output, with the outputs' common variance profiled out.
    """
    kernel = Kernel.from_logs(logs)
    r = kernel.distances(x, x)
    decay = np.subtract(float(np.log(kernel.amplitude)), r)
    np.exp(decay, out=decay)
    r += 1
    matern = np.multiply(r, decay, out=r)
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


def tuned(logs: Array, x: Array, y: Array, relative_noise: Array, steps: int) -> Array:
    """A few steps of Adam up the marginal likelihood. Stopping early keeps the many weights from overfitting."""
    start, momentum, power = logs, np.zeros_like(logs), np.zeros_like(logs)
    for step in range(1, steps + 1):
        gradient = likelihood_gradient(logs, x, y, relative_noise)
        momentum = 0.6 * momentum + 0.4 * gradient
        power = 0.9 * power + 0.1 * gradient**2
        # The large constant leaves a column at its first weight unless the evidence against that is clear.
        move = 0.3 * momentum / (1 - 0.6**step) / (np.sqrt(power / (1 - 0.9**step)) + 0.5)
        logs = np.clip(logs - move, start - _LOG_RANGE, start + _LOG_RANGE).astype(logs.dtype)
    return logs


def surprises(kernel: Kernel, x: Array, y: Array, relative_noise: Array) -> Array:
    """(n,): each row's mean squared error when predicted from the rows before it, over that error's variance."""
    return (_solve_lower(kernel.factor(x, relative_noise), y) ** 2).mean(axis=1)


def _cholesky(gram: Array) -> Array:
    from scipy.linalg import cholesky

    return cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)  # LAPACK takes the transpose uncopied


def _solve_lower(factor: Array, y: Array) -> Array:
    from scipy.linalg import solve_triangular

    return solve_triangular(factor, y, lower=True, check_finite=False)


def _inverse(gram: Array) -> Array:
    from scipy.linalg import get_lapack_funcs

    lower, _ = get_lapack_funcs("potri", (gram,))(_cholesky(gram), lower=True, overwrite_c=True)
    inverse = np.add(lower.T, lower, order="C")
    inverse[np.diag_indices(len(gram))] /= 2
    return inverse


class Posterior:
    """The fit to some rows, kept as the Cholesky factor L of their kernel matrix: one more row costs O(n^2)."""

    def __init__(self, kernel: Kernel, x: Array, y: Array, relative_noise: Array, days: Array, drift: float) -> None:
        """`days` are the rows' ascending ordinals."""
        self.kernel, self.x, self.y, self.relative_noise = kernel, x, y, relative_noise
        self.days, self.drift = days, drift
        by_days_apart = self._persistence(np.arange(days[-1] - days[0] + 1))
        factor = kernel.factor(x, relative_noise, by_days_apart[np.abs(days[:, None] - days)])
        self._whitened = _solve_lower(factor, y)  # inv(L) Y
        self._packed = np.concatenate([factor[row, : row + 1] for row in range(len(x))])  # a new row goes at the end

    def __reduce__(self) -> tuple[Any, ...]:
        """L is ten times the size of the rows, and is found again from them."""
        return type(self), (self.kernel, self.x, self.y, self.relative_noise, self.days, self.drift)

    def _persistence(self, days_apart: Array) -> Array:
        return 1 - self.drift + self.drift * np.exp(-np.abs(days_apart) / _DRIFT_DAYS)

    def _project(self, row: Array, day: int) -> Array:
        """inv(L) k(X, row)"""
        from scipy.linalg import get_blas_funcs

        solve = get_blas_funcs("tpsv", (self._packed,))
        covariances = self.kernel(row[None], self.x)[0] * self._persistence(day - self.days)
        return solve(len(self.x), self._packed, covariances, trans=1)

    def predict(self, row: Array, day: int) -> Array:
        return self._project(row, day) @ self._whitened

    def add(self, row: Array, day: int, y: Array, noise_for: Callable[[float], float]) -> None:
        """`noise_for` gives the row's relative noise from its surprise, as `surprises` measures it."""
        projected = self._project(row, day)
        error = y - projected @ self._whitened
        variance = max(self.kernel(row[None], row[None]).item() - float(projected @ projected), 0)
        relative_noise = noise_for(float((error**2).mean()) / (variance + self.kernel.noise))
        pivot = (variance + self.kernel.noise * relative_noise) ** 0.5

        size = len(self.x)
        start = size * (size + 1) // 2
        if len(self._packed) <= start + size:
            self._packed = np.pad(self._packed, (0, _SPARE_ROWS * size))
        self._packed[start : start + size + 1] = np.append(projected, pivot)
        self._whitened = np.vstack([self._whitened, error / pivot])
        self.x, self.y = np.vstack([self.x, row]), np.vstack([self.y, y])
        self.relative_noise, self.days = np.append(self.relative_noise, relative_noise), np.append(self.days, day)
