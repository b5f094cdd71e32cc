"""Several Gaussian processes on the same days, which take in one more day at a cost of O(n^2).

Each has its own kernel, outputs and columns, and all read some shared columns too. A share of each function drifts:
its kernel is multiplied by 1 - drift + drift * exp(-days apart / 100).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from epf_pipeline.numerics.gaussian_process import Array, Kernel, covariances, packed, solved
from epf_pipeline.numerics.half_precision import halved, restored

_DRIFT_DAYS = 100
_SPARE_ROWS = 32


@dataclass(frozen=True)
class Rows:
    own: Array
    """(processes, n, columns)"""
    shared: Array
    """(n, columns)"""
    days: Array
    """(n,): ascending ordinals."""

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.own[:, rows], self.shared[rows], self.days[rows])

    def __add__(self, later: Self) -> Self:
        own = np.concatenate([self.own, later.own], axis=1)
        return type(self)(own, np.concatenate([self.shared, later.shared]), np.concatenate([self.days, later.days]))

    def of(self, process: int) -> Array:
        """(n, columns): all that one process reads."""
        return np.hstack([self.own[process], self.shared])


class Posteriors:
    """A forecast needs only inv(K) Y. A new day also needs the Cholesky factors L of the kernel matrices K.

    The factors are most of the memory, so a pickle leaves them out. The first new day after it finds them again, by
    the very steps that made them, so that no digit differs.
    """

    def __init__(self, logs: Array, rows: Rows, y: Array, relative_noise: Array, drift: float) -> None:
        """`logs` has a kernel in each row. `y` is (processes, n, outputs), and `relative_noise` (processes, n)."""
        self.logs, self.rows, self.relative_noise, self.drift = logs, rows, relative_noise, drift
        self.fitted = len(rows)
        self.norms = self._norms(rows)
        self._factors: list[Array] = []
        weights = []
        for process, outputs in enumerate(y):
            factor = self._fitted_factor(process)
            weights.append(solved(factor, outputs))
            self._factors.append(packed(factor))
        self.weights = np.array(weights)
        """(processes, n, outputs): inv(K) Y."""

    def __getstate__(self) -> dict[str, Any]:
        rows = Rows(halved(self.rows.own), halved(self.rows.shared), self.rows.days)
        return vars(self) | {"rows": rows, "_factors": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        rows = state["rows"]
        vars(self).update(state, rows=Rows(restored(rows.own), restored(rows.shared), rows.days))

    def predict(self, row: Rows) -> Array:
        """(processes, outputs) for a single row."""
        return (self._covariances(row, len(self.rows))[:, None] @ self.weights)[:, 0]

    def add(self, row: Rows, y: Array, noise_for: Callable[[Array], Array]) -> None:
        """`noise_for` gives the row's relative noise in each process from its surprise, as `surprises` measures it."""
        if not self._factors:
            self._factor_again()
        size = len(self.rows)
        between = self._covariances(row, size)
        errors = y - (between[:, None] @ self.weights)[:, 0]
        projected, variance = self._project(row, between)
        relative_noise = noise_for((errors**2).mean(axis=1) / (variance + self.kernels.noise)).astype(y.dtype)
        variance += self.kernels.noise * relative_noise

        # By the inverse of a bordered matrix, the old weights give up inv(K) k times the new row's.
        newest = (errors / variance[:, None])[:, None]
        given_up = self._solve(projected, transposed=True)[:, :, None] * newest
        self.weights = np.concatenate([self.weights - given_up, newest], axis=1)
        self._extend(projected, variance)
        self.rows += row
        self.norms = np.hstack([self.norms, self._norms(row)])
        self.relative_noise = np.column_stack([self.relative_noise, relative_noise])

    @cached_property
    def kernels(self) -> Kernel:
        return Kernel.from_logs(self.logs)

    def _norms(self, rows: Rows) -> Array:
        """(processes, n): the squared length of each row, as the distances weigh its columns."""
        squares, own = self.kernels.curved[:, :, None] ** 2, rows.own.shape[2]
        return (rows.own**2 @ squares[:, :own] + rows.shared**2 @ squares[:, own:])[..., 0]

    def _covariances(self, row: Rows, size: int) -> Array:
        """(processes, size): between a row and the first `size` of those that were taken in."""
        kernels, rows, own = self.kernels, self.rows[:size], row.own.shape[2]
        x = np.hstack([row.own[:, 0], row.shared.repeat(len(row.own), axis=0)])
        weighted = np.stack([kernels.curved**2 * x, kernels.linear**2 * x], axis=1)
        by_shared = rows.shared @ weighted[..., own:].reshape(2 * len(x), -1).T
        products = (rows.own @ weighted[..., :own].mT).mT + by_shared.T.reshape(len(x), 2, size)
        squares = self.norms[:, :size] + np.vecdot(weighted[:, 0], x)[:, None] - 2 * products[:, 0]
        values = covariances(squares, products[:, 1].copy(), kernels.amplitude[:, None])
        return values * self._persistence(row.days, rows.days)

    def _persistence(self, days: Array, earlier: Array) -> Array:
        """(days, earlier)"""
        later, before = (((each - days[-1]) / _DRIFT_DAYS).astype(self.logs.dtype) for each in (days, earlier))
        return 1 - self.drift + np.outer(self.drift * np.exp(-later), np.exp(before))

    def _fitted_factor(self, process: int) -> Array:
        rows, noise = self.rows[: self.fitted], self.relative_noise[process, : self.fitted]
        kernel = Kernel.from_logs(self.logs[process])
        return kernel.factor(
            rows.of(process), noise, lambda some: self._persistence(rows.days[some], rows.days[: some.stop])
        )

    def _factor_again(self) -> None:
        self._factors = [packed(self._fitted_factor(process)) for process in range(len(self.logs))]
        for size in range(self.fitted, len(self.rows)):
            row = self.rows[size : size + 1]
            projected, variance = self._project(row, self._covariances(row, size))
            self._extend(projected, variance + self.kernels.noise * self.relative_noise[:, size])

    def _project(self, row: Rows, between: Array) -> tuple[Array, Array]:
        """inv(L) k for the covariances k, and the variance of the function at the row that they leave."""
        projected = self._solve(between)
        straight = self.kernels.linear * np.hstack([row.own[:, 0], row.shared.repeat(len(row.own), axis=0)])
        prior = self.kernels.amplitude + np.vecdot(straight, straight) + 1
        return projected, np.maximum(prior - np.vecdot(projected, projected), 0)

    def _solve(self, vectors: Array, transposed: bool = False) -> Array:
        """inv(L) v, or inv(L') v, for each process's factor and vector."""
        from scipy.linalg import get_blas_funcs

        solve = get_blas_funcs("tpsv", (self.logs,))
        pairs = zip(self._factors, vectors, strict=True)
        return np.array([solve(len(vector), factor, vector, trans=int(not transposed)) for factor, vector in pairs])

    def _extend(self, projected: Array, variance: Array) -> None:
        size = projected.shape[1]
        start, end = size * (size + 1) // 2, (size + 1) * (size + 2) // 2
        if len(self._factors[0]) < end:
            self._factors = [np.pad(factor, (0, _SPARE_ROWS * size)) for factor in self._factors]
        for factor, row in zip(self._factors, np.column_stack([projected, np.sqrt(variance)]), strict=True):
            factor[start:end] = row
