"""Kernel ridge regression with many outputs, whose kernel learns how much each column matters.

    k(x, x') = amplitude * matern(|(x - x') * curved|) + (x * linear) . (x' * linear) + 1

with matern(r) = (1 + r) exp(-r), the Matern 3/2 kernel. Row i has the ridge penalty `noise * relative_noise[i]`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]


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
        """`logs` holds the logarithms of the fields, in their order."""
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
        return self.amplitude * (1 + r) * np.exp(-r) + (a * self.linear**2) @ b.T + 1


def likelihood_gradient(logs: Array, x: Array, y: Array, relative_noise: Array) -> Array:
    """The gradient by `logs` of (log det K + n log(tr(Y' inv(K) Y))) / 2, in the precision of `x`.

    That is minus the log marginal likelihood of one output, with the outputs' common variance profiled out.
    """
    kernel = Kernel.from_logs(logs.astype(x.dtype))
    r = kernel.distances(x, x)
    decay = kernel.amplitude * np.exp(-r)
    matern = (1 + r) * decay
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


def _inverse(gram: Array) -> Array:
    from scipy.linalg import cholesky, get_lapack_funcs

    factor = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
    lower, _ = get_lapack_funcs("potri", (factor,))(factor, lower=True, overwrite_c=True)
    return lower.T + np.tril(lower, -1)


class Posterior:
    """The fit to some rows, as the Cholesky factor L of their kernel matrix; one more row costs O(n^2)."""

    def __init__(self, kernel: Kernel, x: Array, y: Array, relative_noise: Array) -> None:
        from scipy.linalg import cholesky, solve_triangular

        self.kernel, self.x = kernel, x.astype(float)
        gram = kernel(self.x, self.x)
        gram[np.diag_indices(len(x))] += kernel.noise * relative_noise
        factor = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        self.whitened = solve_triangular(factor, y, lower=True, check_finite=False)  # inv(L) Y
        self.packed = factor[np.tri(len(x), dtype=bool)]  # L row by row, so that a new row is appended

    def _project(self, row: Array) -> Array:
        """inv(L) k(X, row)"""
        from scipy.linalg.blas import dtpsv

        return dtpsv(len(self.x), self.packed, self.kernel(row[None].astype(float), self.x)[0], trans=1)

    def predict(self, row: Array) -> Array:
        return self._project(row) @ self.whitened

    def add(self, row: Array, y: Array, relative_noise: float) -> None:
        projected, new = self._project(row), row[None].astype(float)
        pivot = np.sqrt(self.kernel(new, new).item() + self.kernel.noise * relative_noise - projected @ projected)
        self.packed = np.concatenate([self.packed, projected, [pivot]])
        self.whitened = np.vstack([self.whitened, (y - projected @ self.whitened) / pivot])
        self.x = np.vstack([self.x, new])
