"""Neural networks that forecast one hour at a time, so that what one hour teaches serves the other 23."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors import Predictors, Singles, Standardiser
from epf_pipeline.markets.clock import Floats
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.member import Member, recency
from epf_pipeline.methods.network import Networks

_MIN_STEPS = 40
_UPDATE_DAYS = 728
_NOISE_ROWS = 4096


@dataclass
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    networks: Networks
    rng: np.random.Generator
    x: Singles
    """(days, 24, columns)"""
    y: Singles
    """(days, 24)"""
    days: NDArray[np.int64]
    noise: Singles
    """(rows, columns): drawn once, since drawing it for each batch would cost more than the gradient."""


class Dnn(Member):
    """The mean of several networks, trained afresh at each anchor and a little further every day."""

    hidden: tuple[Annotated[int, Field(ge=1, le=1024)], ...] = Field(default=(48, 24), min_length=1)
    """The units in each hidden layer."""
    networks: int = Field(default=3, ge=1, le=64)
    epochs: int = Field(default=12, ge=1, le=1000)
    batch_size: int = Field(default=768, ge=1, le=_NOISE_ROWS)
    learning_rate: float = Field(default=0.005, gt=0, le=0.1)
    weight_decay: float = Field(default=1.5, ge=0, le=5)
    context_noise: float = Field(default=0.5, ge=0, le=5)
    """Training noise on the predictors that a day's hours share, by which a network would learn days by heart."""
    update_steps: int = Field(default=6, ge=0, le=1000)
    """Gradient steps a day between anchors."""

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads, predictors = self.calibration(history)
        rows = predictors.observed
        x = _columns(predictors)[rows]
        standardise = Standardiser.of(x)
        noise = self.context_noise * rng.standard_normal((_NOISE_ROWS, x.shape[2]), np.float32)
        noise[:, : -predictors.context_columns] = 0
        networks = Networks(self.networks, (x.shape[2], *self.hidden), rng)
        y, days = predictors.target[rows], predictors.days[rows]
        model = Model(spreads, standardise, networks, rng, standardise(x), y, days, noise)
        steps = max(_MIN_STEPS, self.epochs * y.size // self.batch_size)
        progress = (np.arange(steps) + 0.5) / steps
        self._train(model, self.learning_rate * np.minimum(10 * progress, 1 - progress), self.half_life)
        return model

    def update(self, model: Model, history: History) -> Model:
        predictors = self.newest(history, model.spreads, int(model.days[-1]))
        rows, kept = predictors.observed, slice(-_UPDATE_DAYS, None)
        model.x = np.concatenate([model.x[kept], model.standardise(_columns(predictors)[rows])])
        model.y = np.concatenate([model.y[kept], predictors.target[rows]])
        model.days = np.concatenate([model.days[kept], predictors.days[rows]])
        self._train(model, np.full(self.update_steps, self.learning_rate / 50), self.half_life / 6)
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.newest(history, model.spreads)
        return predictors.forecast(model.networks.predict(model.standardise(_columns(predictors)[0])).mean(axis=0))

    def _train(self, model: Model, rates: Floats, half_life: float) -> None:
        rng, shape = model.rng, (self.networks, self.batch_size)
        # An urn in which each day lies as often as its weight asks, so that a draw is one random integer.
        urn = np.repeat(np.arange(len(model.days)), np.rint(64 * recency(model.days, half_life)).astype(int))
        for rate in rates.tolist():
            day, hour = rng.choice(urn, shape), rng.integers(24, size=shape)
            x = model.x[day, hour]
            start = rng.integers(_NOISE_ROWS - self.batch_size + 1)
            x += model.noise[start : start + self.batch_size]
            model.networks.step(model.networks.gradient(x, model.y[day, hour]), rate, self.weight_decay)


def _columns(predictors: Predictors) -> Singles:
    """(n, 24, columns): a flag for each hour, then the predictors."""
    x = predictors.by_hour()
    return np.concatenate([np.broadcast_to(np.eye(24, dtype=np.float32), (len(x), 24, 24)), x], axis=2)


METHODS = {"dnn": Entry(Dnn(), "The mean of three neural networks whose weights all hours share.", 0.025)}
