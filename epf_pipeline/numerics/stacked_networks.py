"""Several small networks trained side by side: ReLU layers beside a linear path, Huber loss, Muon and AdamW.

A network maps one hour's inputs to that hour's output. All hours share its weights, and each has its own biases.
Every array has the networks along its first axis, so that one matmul serves them all.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HUBER_DELTA = 0.2

_ALL_HOURS = slice(None)
_NEWTON_SCHULZ_STEPS = 4


class Networks:
    """Inputs are `hourly`, (networks, days, 24, columns), and `daily`, (networks, days, columns)."""

    def __init__(
        self,
        count: int,
        hourly: int,
        daily: int,
        hidden: tuple[int, ...],
        rng: np.random.Generator,
        dtype: type = np.float32,
    ) -> None:
        """`hourly` and `daily` are the numbers of inputs, `hidden` those of the units in each layer."""
        sizes = (hourly + daily, *hidden, 1)
        self.weights: list[Array] = [np.zeros((count, *shape), dtype) for shape in pairwise(sizes)]
        self.biases: list[Array] = [np.zeros((count, 1, 24, units), dtype) for units in sizes[1:]]
        self.linear: Array = np.zeros((count, sizes[0], 1), dtype)
        for weights in self.weights[:-1]:
            weights[:] = rng.standard_normal(weights.shape) * (0.5 / weights.shape[1]) ** 0.5
        self.momenta = [np.zeros_like(each) for each in self.parameters]
        self.powers = [np.zeros_like(each) for each in self.parameters]
        self.steps = 0

    @property
    def parameters(self) -> list[Array]:
        return [*self.weights, *self.biases, self.linear]

    def _forward(self, hourly: Array, daily: Array, hours: slice) -> tuple[Array, list[Array]]:
        units, signals = _from_inputs(hourly, daily, self.weights[0]), []
        for bias, weights in zip(self.biases[:-1], self.weights[1:], strict=True):
            units += bias[:, :, hours]
            signals.append(np.maximum(units, 0, out=units))
            units = _times(units, weights)
        return (units + self.biases[-1][:, :, hours] + _from_inputs(hourly, daily, self.linear))[..., 0], signals

    def predict(self, hourly: Array, daily: Array) -> Array:
        """(networks, days, 24). Inputs with a first axis of one go to all networks."""
        return self._forward(hourly, daily, _ALL_HOURS)[0]

    def gradients(self, hourly: Array, daily: Array, y: Array, hours: slice = _ALL_HOURS) -> list[Array]:
        """By `parameters`, of each network's mean Huber loss, over HUBER_DELTA, on its own batch of `hours`.

        Half the loss is on the errors, and half on the errors less their daily mean. A day's level is mostly chance,
        and would hide what there is to learn about its shape.
        """
        output, signals = self._forward(hourly, daily, hours)
        slope = _huber_slope(output - y) + _centred(_huber_slope(_centred(output - y)))
        error = slope[..., None] / (2 * y[0].size)
        by_linear = _by_input_weights(hourly, daily, error)
        by_weights, by_biases = [], [_by_bias(error, hours)]
        for signal, weights in zip(reversed(signals), reversed(self.weights), strict=False):
            by_weights.append(_rows(signal).mT @ _rows(error))
            # An outer product is far quicker by broadcasting than by matmul.
            error = error * weights.mT[:, None] if error.shape[3] == 1 else _times(error, weights.mT)
            error *= signal > 0
            by_biases.append(_by_bias(error, hours))
        by_weights.append(_by_input_weights(hourly, daily, error))
        return [*reversed(by_weights), *reversed(by_biases), by_linear]

    def step(self, gradients: list[Array], rate: float, decay: float) -> None:
        """Muon for the weights of the hidden layers, AdamW for the rest."""
        self.steps += 1
        unbias = (1 - 0.99**self.steps) ** 0.5 / (1 - 0.9**self.steps)
        states = zip(self.parameters, gradients, self.momenta, self.powers, strict=True)
        for index, (values, gradient, momentum, power) in enumerate(states):
            momentum *= 0.9
            momentum += gradient
            if index < len(self.weights) - 1:
                # The factor gives the move about the size that Adam's would have.
                move = 0.2 * max(values.shape[1:]) ** 0.5 * orthogonalised(gradient + 0.9 * momentum)
            else:
                power *= 0.99
                power += gradient**2
                move = unbias * momentum / (np.sqrt(power) + 1e-7)
            values -= rate * (move + decay * values)


def orthogonalised(matrices: Array) -> Array:
    """Keeps each matrix's singular vectors and brings its singular values near 1, by Muon's Newton-Schulz steps."""
    x = matrices / (np.linalg.norm(matrices, axis=(1, 2), keepdims=True) + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        square = x.mT @ x
        x = 3.4445 * x + x @ (2.0315 * square @ square - 4.775 * square)
    return x


def _huber_slope(error: Array) -> Array:
    return np.clip(error / HUBER_DELTA, -1, 1)


def _centred(values: Array) -> Array:
    return values - values.mean(axis=2, keepdims=True)


def _rows(values: Array) -> Array:
    """(networks, days * 24, columns)"""
    return values.reshape(len(values), -1, values.shape[3])


def _times(values: Array, weights: Array) -> Array:
    return (_rows(values) @ weights).reshape(len(weights), *values.shape[1:3], -1)


def _from_inputs(hourly: Array, daily: Array, weights: Array) -> Array:
    """The daily inputs are multiplied once a day, not 24 times."""
    units = _times(hourly, weights[:, : hourly.shape[3]])
    units += (daily @ weights[:, hourly.shape[3] :])[:, :, None]
    return units


def _by_bias(error: Array, hours: slice) -> Array:
    gradient = np.zeros((len(error), 1, 24, error.shape[3]), error.dtype)
    gradient[:, 0, hours] = error.sum(axis=1)
    return gradient


def _by_input_weights(hourly: Array, daily: Array, error: Array) -> Array:
    return np.concatenate(
        [_rows(hourly).mT @ _rows(error), daily.mT @ (np.ones(error.shape[2], error.dtype) @ error)], axis=1
    )
