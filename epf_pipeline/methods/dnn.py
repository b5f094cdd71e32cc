"""Neural networks on the shared predictors, trained afresh at each anchor and a little further every day."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors import Predictors, Singles, Standardiser, build_predictors, input_spreads
from epf_pipeline.markets.clock import Floats
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.member import NEWEST_DAYS, Member
from epf_pipeline.methods.network import Networks


@dataclass
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    networks: Networks
    rng: np.random.Generator
    x: Singles
    """(days, samples a day, columns)"""
    y: Singles
    """(days, samples a day, outputs)"""
    days: NDArray[np.int64]


class Dnn(Member):
    """A sample is a day, with 24 outputs."""

    hidden: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field(default=(192,), min_length=1)
    networks: int = Field(default=2, ge=1, le=64)
    epochs: int = Field(default=40, ge=1)
    batch_size: int = Field(default=64, ge=1)
    learning_rate: float = Field(default=0.002, gt=0, le=0.1)
    weight_decay: float = Field(default=0.3, ge=0, le=5)
    dropout: float = Field(default=0.25, ge=0, le=0.9)
    half_life: float = Field(default=1000, ge=7)
    update_steps: int = Field(default=4, ge=0)

    def samples(self, predictors: Predictors) -> tuple[Singles, Singles]:
        return predictors.by_day()[:, None], predictors.target[:, None]

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads = input_spreads(history)
        predictors = build_predictors(history, spreads)
        x, y = (part[predictors.trainable] for part in self.samples(predictors))
        standardise = Standardiser.of(x)
        networks = Networks(self.networks, (x.shape[2], *self.hidden, y.shape[2]), rng)
        model = Model(spreads, standardise, networks, rng, standardise(x), y, predictors.days[predictors.trainable])
        steps = max(100, self.epochs * x.shape[0] * x.shape[1] // self.batch_size)
        progress = (np.arange(steps) + 0.5) / steps
        self._train(model, self.learning_rate * np.minimum(10 * progress, 1 - progress), self.half_life)
        return model

    def update(self, model: Model, history: History) -> Model:
        predictors = build_predictors(history, model.spreads, NEWEST_DAYS)
        new = predictors.trainable & (predictors.days > model.days[-1])
        x, y = self.samples(predictors)
        model.x = np.concatenate([model.x, model.standardise(x[new])])
        model.y = np.concatenate([model.y, y[new]])
        model.days = np.concatenate([model.days, predictors.days[new]])
        self._train(model, np.full(self.update_steps, self.learning_rate / 20), self.half_life / 8)
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = build_predictors(history, model.spreads, 1)
        x = model.standardise(self.samples(predictors)[0][0])
        return predictors.prices(model.networks.predict(x).mean(axis=0).ravel())

    def _train(self, model: Model, rates: Floats, half_life: float) -> None:
        chance = 0.5 ** ((model.days[-1] - model.days) / half_life)
        shape = (len(rates), self.networks, self.batch_size)
        days = model.rng.choice(len(chance), shape, p=chance / chance.sum())
        samples = model.rng.integers(model.x.shape[1], size=shape)
        for rate, day, sample in zip(rates.tolist(), days, samples, strict=True):
            kept = model.rng.random((*shape[1:], self.hidden[-1]), np.float32) >= self.dropout if self.dropout else None
            gradient = model.networks.gradient(model.x[day, sample], model.y[day, sample], self.dropout, kept)
            model.networks.step(gradient, rate, self.weight_decay)


class PooledDnn(Dnn):
    """A sample is an hour, so that what one hour teaches serves the others."""

    def samples(self, predictors: Predictors) -> tuple[Singles, Singles]:
        x = predictors.by_hour()
        hour = np.broadcast_to(np.eye(24, dtype=np.float32), (len(x), 24, 24))
        return np.concatenate([x, hour], axis=2), predictors.target[:, :, None]


METHODS = {
    "dnn": Entry(Dnn(), "Neural networks that forecast the 24 hours of a day at once."),
    "dnn_pooled": Entry(
        PooledDnn(hidden=(64, 32), epochs=10, batch_size=256, dropout=0, learning_rate=0.004),
        "Neural networks that forecast one hour at a time, with the same weights for all hours.",
    ),
}
