"""Neural networks that forecast one hour at a time, so that what one hour teaches serves the other 23."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Floats, Singles
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.learned.member import Member, recency
from epf_pipeline.numerics.stacked_networks import Networks
from epf_pipeline.numerics.standardiser import Standardiser

_MIN_STEPS = 100
_UPDATE_DAYS = 728

_KRIGED_SHARE = 0.6
"""The networks learn what this share of the kriged forecast leaves over, so they start from a fair guess."""


class Samples(NamedTuple):
    hourly: Singles
    """(days, 24, columns)"""
    daily: Singles
    """(days, columns)"""
    y: Singles
    """(days, 24)"""
    days: NDArray[np.int64]
    scale: Floats

    def take(self, rows: slice | NDArray[np.bool_]) -> "Samples":
        return Samples._make(part[rows] for part in self)


@dataclass
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    networks: Networks
    rng: np.random.Generator
    samples: Samples


class Dnn(Member):
    """The mean of several networks, trained afresh at each anchor and a little further every day."""

    hidden: tuple[Annotated[int, Field(ge=1, le=1024)], ...] = Field(default=(64, 32), min_length=1)
    """The units in each hidden layer."""
    networks: int = Field(default=3, ge=1, le=64)
    epochs: int = Field(default=20, ge=1, le=1000)
    batch_days: int = Field(default=32, ge=1, le=1024)
    learning_rate: float = Field(default=0.005, gt=0, le=0.1)
    weight_decay: float = Field(default=1.8, ge=0, le=5)
    context_noise: float = Field(default=0.7, ge=0, le=5)
    """Training noise on the predictors that a day's hours share, by which a network would learn days by heart."""
    update_steps: int = Field(default=3, ge=0, le=1000)
    """Gradient steps a day between anchors."""

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads, predictors = self.calibration(history)
        standardise = Standardiser.of(predictors.by_hour()[predictors.observed])
        samples = _samples(predictors, standardise).take(predictors.observed)
        networks = Networks(self.networks, samples.hourly.shape[2], samples.daily.shape[1], self.hidden, rng)
        model = Model(spreads, standardise, networks, rng, samples)
        steps = max(_MIN_STEPS, self.epochs * len(samples.y) // self.batch_days)
        progress = (np.arange(steps) + 0.5) / steps
        self._train(model, self.learning_rate * np.minimum(10 * progress, 1 - progress), self.half_life)
        return model

    def update(self, model: Model, history: History) -> Model:
        predictors = self.newest(history, model.spreads, int(model.samples.days[-1]))
        kept = model.samples.take(slice(-_UPDATE_DAYS, None))
        new = _samples(predictors, model.standardise).take(predictors.observed)
        model.samples = Samples._make(np.concatenate(cast(Any, parts)) for parts in zip(kept, new, strict=True))
        self._train(model, np.full(self.update_steps, self.learning_rate / 50), self.half_life / 6)
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.newest(history, model.spreads)
        today = _samples(predictors, model.standardise)
        left_over = model.networks.predict(today.hourly[None], today.daily[None]).mean(axis=0)
        return predictors.forecast((_KRIGED_SHARE * predictors.profiles["kriged"] + left_over)[0])

    def _train(self, model: Model, rates: Floats, half_life: float) -> None:
        rng, samples = model.rng, model.samples
        # An error in z costs more on a day with a large scale; the root keeps a crisis from drowning all else.
        chance = recency(samples.days, half_life) * np.sqrt(samples.scale)
        batches = rng.choice(len(chance), (len(rates), self.networks, self.batch_days), p=chance / chance.sum())
        for rate, batch in zip(rates.tolist(), batches, strict=True):
            daily = samples.daily[batch]
            daily += self.context_noise * rng.standard_normal(daily.shape, np.float32)
            gradients = model.networks.gradients(samples.hourly[batch], daily, samples.y[batch])
            model.networks.step(gradients, rate, self.weight_decay)


def _samples(predictors: Predictors, standardise: Standardiser) -> Samples:
    hourly, daily = np.split(standardise(predictors.by_hour()), [-predictors.context_columns], axis=2)
    y = predictors.target - (_KRIGED_SHARE * predictors.profiles["kriged"]).astype(np.float32)
    return Samples(hourly, daily[:, 0], y, predictors.days, predictors.scale[:, 0])


METHODS = {"dnn": Entry(Dnn(), "The mean of three neural networks whose weights all hours share.")}
