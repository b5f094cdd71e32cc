"""A perceptron for each hour of the day, trained by plain gradient descent, as in the New England paper."""

from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.papers.model_per_hour import HourByHour, training_schedule


class Perceptron(NamedTuple):
    sizes: NDArray[np.int64]
    """Of every layer: the inputs, the tanh layers, and one linear output."""
    weights: Floats
    """(layers - 1, widest, widest + 1), padded with zeros: into a unit from each unit below it, then its bias."""


def new_perceptron(sizes: tuple[int, ...], rng: np.random.Generator) -> Perceptron:
    weights = np.zeros((len(sizes) - 1, max(sizes), max(sizes) + 1))
    for layer, (below, above) in enumerate(pairwise(sizes)):
        weights[layer, :above, :below] = rng.uniform(-1, 1, (above, below)) / np.sqrt(below)
    return Perceptron(np.array(sizes), weights)


@njit(cache=True, fastmath=True, error_model="numpy")
def descend(network: Perceptron, inputs: Floats, targets: Floats, order: NDArray[np.int64], rate: float) -> None:
    """A step down the gradient of half the squared error for each row of `order`, in place."""
    sizes, weights = network
    top = len(weights)
    active, delta = np.zeros((top + 1, weights.shape[1])), np.zeros((top + 1, weights.shape[1]))
    for row in order:
        for i in range(sizes[0]):
            active[0, i] = inputs[row, i]
        for layer in range(top):
            for j in range(sizes[layer + 1]):
                drive = weights[layer, j, -1]
                for i in range(sizes[layer]):
                    drive += weights[layer, j, i] * active[layer, i]
                active[layer + 1, j] = drive if layer + 1 == top else 1 - 2 / (np.exp(2 * min(drive, 20.0)) + 1)
        # Bounding the error keeps a rate that is too high from ending in overflow; it is idle within the scaled range.
        delta[top, 0] = min(max(active[top, 0] - targets[row, 0], -10.0), 10.0)
        for layer in range(top - 1, -1, -1):
            for i in range(sizes[layer]):
                delta[layer, i] = 0.0
            for j in range(sizes[layer + 1]):
                above = delta[layer + 1, j]
                for i in range(sizes[layer]):
                    delta[layer, i] += above * weights[layer, j, i]
                    weights[layer, j, i] -= rate * above * active[layer, i]
                weights[layer, j, -1] -= rate * above
            for i in range(sizes[layer]):
                delta[layer, i] *= 1 - active[layer, i] ** 2


class HourlyPerceptron(HourByHour):
    hidden: tuple[Annotated[int, Field(ge=1, le=500)], ...] = Field(default=(20, 8), min_length=1, max_length=5)
    epochs: int = Field(default=50, ge=1, le=10_000)
    learning_rate: float = Field(default=0.03, gt=0, le=0.5)

    def fit_rows(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> Perceptron:
        network = new_perceptron((inputs.shape[1], *self.hidden, 1), rng)
        for order, rate in training_schedule(len(inputs), self.epochs, self.learning_rate, rng):
            descend(network, inputs, targets, order, rate)
        return network

    def update_rows(self, model: Perceptron, inputs: Floats, targets: Floats) -> None:
        descend(model, inputs, targets, np.arange(len(inputs)), self.learning_rate)

    def predict_rows(self, model: Perceptron, inputs: Floats) -> Floats:
        drive = active = inputs
        for weights, (below, above) in zip(model.weights, pairwise(model.sizes), strict=True):
            drive = active @ weights[:above, :below].T + weights[:above, -1]
            active = np.tanh(drive)
        return drive


METHODS = {
    "mlp_hourly": Entry(
        HourlyPerceptron(), "Perceptron per hour with two hidden layers: a yardstick of the New England paper."
    )
}
