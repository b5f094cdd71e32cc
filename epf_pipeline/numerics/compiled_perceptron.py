"""A ReLU network with one output, trained by Adam on small batches.

Compiled, because with batches of 16 rows scikit-learn spends nearly all its time in the interpreter.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numba import njit

from epf_pipeline.arrays import Floats, Integers


@dataclass
class ReluNetwork:
    sizes: Integers
    """The inputs, the units of each hidden layer, and 1."""
    weights: Floats
    """Flat. Each layer is an (inputs + 1, units) matrix whose last row is the bias."""
    moments: Floats
    """(2, weights): Adam's running means of the gradient and of its square."""
    rng: np.random.Generator
    steps: int = 0

    @classmethod
    def drawn(cls, sizes: tuple[int, ...], rng: np.random.Generator) -> Self:
        """Glorot's uniform weights."""
        weights = np.concatenate([rng.uniform(-1, 1, (m + 1) * n) * (6 / (m + n)) ** 0.5 for m, n in pairwise(sizes)])
        return cls(np.array(sizes), weights, np.zeros((2, len(weights))), rng)

    def train(self, x: Floats, y: Floats, epochs: int, batch_size: int, rate: float) -> None:
        for _ in range(epochs):
            order = self.rng.permutation(len(y))
            self.steps = _epoch(
                self.weights, self.moments, self.steps, self.sizes, x[order], y[order], batch_size, rate
            )

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(_signals(self.weights, self.sizes, np.ascontiguousarray(x))[-1][:, 0])


@njit(cache=True)
def _signals(weights: Floats, sizes: Integers, x: Floats) -> list[Floats]:
    """The inputs, then what each layer puts out."""
    signals, start = [x], 0
    for layer in range(len(sizes) - 1):
        m, n = sizes[layer], sizes[layer + 1]
        bias = weights[start + m * n :]
        out = signals[layer] @ weights[start : start + m * n].reshape(m, n)
        floor = 0.0 if layer < len(sizes) - 2 else -np.inf
        for row in range(len(x)):
            for unit in range(n):
                out[row, unit] = max(out[row, unit] + bias[unit], floor)
        signals.append(out)
        start += (m + 1) * n
    return signals


@njit(cache=True)
def gradient(weights: Floats, sizes: Integers, x: Floats, y: Floats) -> Floats:
    """Of half the mean squared error."""
    signals, result, end = _signals(weights, sizes, x), np.zeros(len(weights)), len(weights)
    error = signals[-1]
    for row in range(len(y)):
        error[row, 0] = (error[row, 0] - y[row]) / len(y)
    for layer in range(len(sizes) - 2, -1, -1):
        m, n, below = sizes[layer], sizes[layer + 1], signals[layer]
        start = end - (m + 1) * n
        np.dot(below.T, error, result[start : end - n].reshape(m, n))
        by_bias = result[end - n : end]
        back = error @ weights[start : end - n].reshape(m, n).T
        for row in range(len(y)):
            for unit in range(n):
                by_bias[unit] += error[row, unit]
            for unit in range(m):
                back[row, unit] *= below[row, unit] > 0
        error, end = back, start
    return result


@njit(cache=True, error_model="numpy")
def _epoch(
    weights: Floats, moments: Floats, steps: int, sizes: Integers, x: Floats, y: Floats, batch_size: int, rate: float
) -> int:
    mean, square = moments[0], moments[1]
    for first in range(0, len(y), batch_size):
        slope = gradient(weights, sizes, x[first : first + batch_size], y[first : first + batch_size])
        steps += 1
        step = rate * np.sqrt(1 - 0.999**steps) / (1 - 0.9**steps)
        for i in range(len(weights)):
            # The moments of a dead unit would decay into subnormal numbers, which are many times slower.
            g = slope[i] + 1e-100
            mean[i] = 0.9 * mean[i] + 0.1 * g
            square[i] = 0.999 * square[i] + 0.001 * g * g
            weights[i] -= step * mean[i] / (np.sqrt(square[i]) + 1e-8)
    return steps
