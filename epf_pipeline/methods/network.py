"""Several small networks trained side by side: ReLU layers beside a linear path, Huber loss, AdamW.

Every array has the networks along its first axis, so that one matmul serves them all.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HUBER_DELTA = 0.2


class Networks:
    def __init__(self, count: int, sizes: tuple[int, ...], rng: np.random.Generator, dtype: type = np.float32) -> None:
        """`sizes` are the numbers of inputs and of units in each hidden layer. There is one output."""
        self.shapes = [(count, sizes[0], 1)]
        for inputs, units in pairwise((*sizes, 1)):
            self.shapes += [(count, inputs, units), (count, 1, units)]
        self.parameters: Array = np.zeros(sum(int(np.prod(shape)) for shape in self.shapes), dtype)
        for weights, _ in self._unpack(self.parameters)[1][:-1]:
            weights[:] = rng.standard_normal(weights.shape) * (0.5 / weights.shape[1]) ** 0.5
        self.momentum, self.power = np.zeros_like(self.parameters), np.zeros_like(self.parameters)
        self.steps = 0

    def _unpack(self, flat: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Views of the linear path, and of each layer's weights and biases."""
        views, start = [], 0
        for count, rows, columns in self.shapes:
            views.append(flat[start : start + count * rows * columns].reshape(count, rows, columns))
            start += count * rows * columns
        return views[0], list(zip(views[1::2], views[2::2], strict=True))

    def _forward(self, x: Array) -> tuple[Array, list[Array]]:
        linear, layers = self._unpack(self.parameters)
        signals = [x]
        for weights, bias in layers[:-1]:
            units = signals[-1] @ weights
            units += bias
            signals.append(np.maximum(units, 0, out=units))
        weights, bias = layers[-1]
        return (signals[-1] @ weights + bias + x @ linear)[:, :, 0], signals

    def predict(self, x: Array) -> Array:
        """(networks, rows) for (rows, inputs)."""
        return self._forward(x)[0]

    def gradient(self, x: Array, y: Array) -> Array:
        """Of each network's mean Huber loss, over HUBER_DELTA, on its own batch: `y` is (networks, rows)."""
        output, signals = self._forward(x)
        error = np.clip((output - y) / HUBER_DELTA, -1, 1)[:, :, None] / y.shape[1]
        gradient = np.empty_like(self.parameters)
        by_linear, by_layer = self._unpack(gradient)
        layers = self._unpack(self.parameters)[1]
        np.matmul(x.mT, error, out=by_linear)
        for depth in reversed(range(len(layers))):
            np.matmul(signals[depth].mT, error, out=by_layer[depth][0])
            np.matmul(np.ones_like(error[:, :, :1]).mT, error, out=by_layer[depth][1])
            if depth:
                back = layers[depth][0].mT
                # An outer product is far quicker by broadcasting than by matmul.
                error = error * back if error.shape[2] == 1 else error @ back
                error *= signals[depth] > 0
        return gradient

    def step(self, gradient: Array, rate: float, decay: float) -> None:
        """AdamW. Overwrites `gradient`."""
        self.steps += 1
        self.momentum *= 0.9
        self.momentum += gradient
        self.power *= 0.99
        self.power += np.square(gradient, out=gradient)
        np.sqrt(self.power, out=gradient)
        gradient += 1e-7
        np.divide(self.momentum, gradient, out=gradient)
        gradient *= rate * (1 - 0.99**self.steps) ** 0.5 / (1 - 0.9**self.steps)
        self.parameters *= 1 - rate * decay
        self.parameters -= gradient
