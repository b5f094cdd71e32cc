"""Neural networks that forecast one hour at a time, so that what one hour teaches serves the other 23."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats, Integers, Singles
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.learned.member import Member, recency
from epf_pipeline.numerics.half_precision import halved, restored, rounded
from epf_pipeline.numerics.stacked_networks import Networks
from epf_pipeline.numerics.standardiser import Standardiser

_MIN_STEPS = 100
_UPDATE_DAYS = 728

_KRIGED_SHARE = 0.6
"""The networks learn what this share of the kriged forecast leaves over, so they start from a fair guess."""


_HOUR_STRIDE = 3
"""A step of training reads every third hour of its days, and the next step the hours after those.
Neighbouring hours teach much the same."""


@dataclass(frozen=True)
class Samples:
    hourly: Singles
    """(days, 24, columns)"""
    daily: Singles
    """(days, columns)"""
    y: Singles
    """(days, 24)"""
    days: Integers
    scale: Floats

    def newest(self, days: int) -> "Samples":
        return Samples(*(part[-days:] for part in vars(self).values()))

    def __add__(self, later: "Samples") -> "Samples":
        return Samples(*map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: halved(part) for name, part in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: restored(part) for name, part in state.items()})


@dataclass
class Model:
    spreads: dict[str, float]
    standardise_hourly: Standardiser
    standardise_daily: Standardiser
    networks: Networks
    rng: np.random.Generator
    samples: Samples
    """The days on which it goes on training."""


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
        spreads, predictors, targets = self.calibration(history)
        standardisers = Standardiser.of(predictors.hourly, axis=(0, 1)), Standardiser.of(predictors.daily)
        samples = _samples(predictors, targets, *standardisers)
        networks = Networks(self.networks, samples.hourly.shape[2], samples.daily.shape[1], self.hidden, rng)
        model = Model(spreads, *standardisers, networks, rng, samples)
        steps = max(_MIN_STEPS, self.epochs * len(samples.y) // self.batch_days)
        progress = (np.arange(steps) + 0.5) / steps
        self._train(model, self.learning_rate * np.minimum(10 * progress, 1 - progress), self.half_life)
        model.samples = samples.newest(_UPDATE_DAYS)
        return model

    def update(self, model: Model, history: History) -> Model:
        for predictors, target in self.lessons(history, model.spreads, int(model.samples.days[-1])):
            new = _samples(predictors, target, model.standardise_hourly, model.standardise_daily)
            model.samples = model.samples.newest(_UPDATE_DAYS - 1) + new
        self._train(model, np.full(self.update_steps, self.learning_rate / 50), self.half_life / 6)
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.delivery_day(history, model.spreads)
        hourly, daily = model.standardise_hourly(predictors.hourly), model.standardise_daily(predictors.daily)
        left_over = model.networks.predict(hourly[None], daily[None]).mean(axis=0)
        return predictors.forecast((_first_guess(predictors) + left_over)[0])

    def _train(self, model: Model, rates: Floats, half_life: float) -> None:
        rng, samples = model.rng, model.samples
        # An error in z costs more on a day with a large scale; the root keeps a crisis from drowning all else.
        chance = recency(samples.days, half_life) * np.sqrt(samples.scale)
        batches = rng.choice(len(chance), (len(rates), self.networks, self.batch_days), p=chance / chance.sum())
        for rate, batch in zip(rates.tolist(), batches, strict=True):
            hours = slice(model.networks.steps % _HOUR_STRIDE, None, _HOUR_STRIDE)
            daily = samples.daily[batch]
            daily += self.context_noise * rng.standard_normal(daily.shape, np.float32)
            gradients = model.networks.gradients(samples.hourly[batch, hours], daily, samples.y[batch, hours], hours)
            model.networks.step(gradients, rate, self.weight_decay)


def _first_guess(predictors: Predictors) -> Singles:
    return _KRIGED_SHARE * predictors.hourly[:, :, predictors.layout.kriged]


def _samples(predictors: Predictors, targets: Singles, for_hourly: Standardiser, for_daily: Standardiser) -> Samples:
    hourly, daily = rounded(for_hourly(predictors.hourly)), rounded(for_daily(predictors.daily))
    return Samples(hourly, daily, targets - _first_guess(predictors), predictors.days, predictors.scale[:, 0])


METHODS = {"dnn": Entry(Dnn(), "The mean of three neural networks whose weights all hours share.")}
