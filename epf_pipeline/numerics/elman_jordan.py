"""Elman's and Jordan's networks: one tanh layer, one linear output, and a context fed back an hour later.

    hidden[t]      = tanh([inputs[t], context[t], 1] W)
    output[t]      = [hidden[t], 1] v
    context[t + 1] = hidden[t]                               (Elman)
    context[t + 1] = output[t] + self_loop * context[t]      (Jordan)

`weights` is W, row by row, and then v. Gradients are exact: backpropagation through time.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats


class Layout(NamedTuple):
    inputs: int
    units: int
    jordan: bool = False
    self_loop: float = 0.0

    @property
    def contexts(self) -> int:
        return 1 if self.jordan else self.units


def initial_weights(layout: Layout, rng: np.random.Generator) -> Floats:
    """W starts small: descent barely moves it along the differences between lags, where noise would stay."""
    fan_in = layout.inputs + layout.contexts + 1
    first = rng.uniform(-0.1, 0.1, fan_in * layout.units) / np.sqrt(fan_in)
    return np.concatenate([first, rng.uniform(-1, 1, layout.units + 1) / np.sqrt(layout.units)])


@njit(cache=True)
def _layers(weights: Floats, units: int) -> tuple[Floats, Floats]:
    return weights[: -units - 1].reshape((-1, units)), weights[-units - 1 :]


@njit(cache=True, fastmath=True, error_model="numpy")
def run(layout: Layout, weights: Floats, inputs: Floats, context: Floats) -> tuple[Floats, Floats, Floats]:
    """Steps through (hours, inputs). Returns the outputs, the hidden layers, and the hours + 1 contexts."""
    hours, units = len(inputs), layout.units
    w, v = _layers(weights, units)
    output, hidden, contexts = np.empty(hours), np.empty((hours, units)), np.empty((hours + 1, len(context)))
    np.dot(inputs, w[: layout.inputs], hidden)
    for c in range(len(context)):
        contexts[0, c] = context[c]
    for t in range(hours):
        total = v[units]
        for j in range(units):
            drive = hidden[t, j] + w[-1, j]
            for c in range(len(context)):
                drive += contexts[t, c] * w[layout.inputs + c, j]
            hidden[t, j] = 1 - 2 / (np.exp(2 * min(drive, 20.0)) + 1)  # tanh, in a third of its time
            total += hidden[t, j] * v[j]
        output[t] = total
        for c in range(len(context)):
            contexts[t + 1, c] = total + layout.self_loop * contexts[t, c] if layout.jordan else hidden[t, c]
    return output, hidden, contexts


@njit(cache=True, fastmath=True, error_model="numpy")
def loss_and_gradient(
    layout: Layout, weights: Floats, inputs: Floats, targets: Floats, counted: Floats, context: Floats
) -> tuple[float, Floats, Floats]:
    """The mean of `counted` x squared error, its gradient by the weights, and the context after the last hour."""
    hours, units = len(inputs), layout.units
    output, hidden, contexts = run(layout, weights, inputs, context)
    w, v = _layers(weights, units)
    gradient = np.zeros(len(weights))
    d_w, d_v = _layers(gradient, units)
    d_drive, d_context = np.empty((hours, units)), np.zeros(len(context))
    loss = 0.0
    for t in range(hours - 1, -1, -1):
        error = output[t] - targets[t]
        loss += counted[t] * error**2 / hours
        d_output = 2 * counted[t] * error / hours + (d_context[0] if layout.jordan else 0.0)
        d_v[units] += d_output
        for j in range(units):
            d_hidden = d_output * v[j] + (0.0 if layout.jordan else d_context[j])
            d_drive[t, j] = d_hidden * (1 - hidden[t, j] ** 2)
            d_v[j] += d_output * hidden[t, j]
            d_w[-1, j] += d_drive[t, j]
        for c in range(len(context)):
            total = layout.self_loop * d_context[c] if layout.jordan else 0.0
            for j in range(units):
                total += d_drive[t, j] * w[layout.inputs + c, j]
            d_context[c] = total
    np.dot(inputs.T, d_drive, d_w[: layout.inputs])
    np.dot(contexts[:hours].T, d_drive, d_w[layout.inputs : -1])
    return loss, gradient, contexts[hours]


@njit(cache=True, fastmath=True, error_model="numpy")
def train_by_day(
    layout: Layout,
    weights: Floats,
    inputs: Floats,
    targets: Floats,
    counted: Floats,
    days: NDArray[np.int64],
    rate: float,
) -> None:
    """An Adam step on the 24 hours of each of `days` in turn, at a rate that falls to zero. Changes `weights`.

    A day starts from the context in which the day before it last ended.
    """
    starts = run(layout, weights, inputs, np.zeros(1 if layout.jordan else layout.units))[2][::24].copy()
    mean, square = np.zeros(len(weights)), np.zeros(len(weights))
    for step, day in enumerate(days):
        hours = slice(24 * day, 24 * day + 24)
        _, gradient, end = loss_and_gradient(
            layout, weights, inputs[hours], targets[hours], counted[hours], starts[day]
        )
        for c in range(len(end)):
            starts[day + 1, c] = end[c]
        size = rate * (1 - step / len(days)) * np.sqrt(1 - 0.999 ** (step + 1.0)) / (1 - 0.9 ** (step + 1.0))
        for i in range(len(weights)):
            mean[i] += 0.1 * (gradient[i] - mean[i])
            square[i] += 0.001 * (gradient[i] ** 2 - square[i])
            weights[i] -= size * mean[i] / (np.sqrt(square[i]) + 1e-8)
