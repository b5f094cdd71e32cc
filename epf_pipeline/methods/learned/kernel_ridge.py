"""Kernel ridge regression from a day's predictors to its prices, a model for each block of hours."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Floats, Singles
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.learned.member import Member, recency
from epf_pipeline.numerics.gaussian_process import Kernel, Posterior, surprises, tuned
from epf_pipeline.numerics.standardiser import Standardiser

_TUNING_DAYS = 1092


@dataclass(frozen=True)
class Block:
    standardise: Standardiser
    posterior: Posterior
    usual_surprise: float

    def add(self, x: Singles, day: int, y: Singles) -> None:
        self.posterior.add(self.standardise(x), day, y, lambda surprise: _distrust(surprise, self.usual_surprise))


@dataclass
class Model:
    spreads: dict[str, float]
    blocks: list[Block]
    newest_day: int


class KernelRidge(Member):
    """Learns the kernel at each anchor, and takes in every new day exactly."""

    block_hours: Literal[2, 3, 4, 6, 8, 12, 24] = 4
    """How many neighbouring hours share a kernel."""
    tuning_steps: int = Field(default=8, ge=0, le=100)
    """Steps of gradient ascent on the marginal likelihood, which give each predictor its weight."""
    drift: float = Field(default=0.015, ge=0, le=1)
    """The share of the function's variance that changes within months, and so is learned from recent days."""

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads, predictors = self.calibration(history)
        rows = predictors.observed
        days = predictors.days[rows]
        columns, weights = self._columns(predictors)
        blocks = [
            self._fit_block(x[rows], y[rows], days, weights)
            for x, y in zip(columns, self._targets(predictors), strict=True)
        ]
        return Model(spreads, blocks, int(days[-1]))

    def update(self, model: Model, history: History) -> Model:
        predictors = self.newest(history, model.spreads, model.newest_day)
        columns, targets = self._columns(predictors)[0], self._targets(predictors)
        for row in np.flatnonzero(predictors.observed):
            model.newest_day = int(predictors.days[row])
            for block, x, y in zip(model.blocks, columns, targets, strict=True):
                block.add(x[row], model.newest_day, y[row])
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.newest(history, model.spreads)
        pairs = zip(model.blocks, self._columns(predictors)[0], strict=True)
        day = history.day.toordinal()
        return predictors.forecast(np.concatenate([b.posterior.predict(b.standardise(x[0]), day) for b, x in pairs]))

    def _targets(self, predictors: Predictors) -> list[Singles]:
        return np.split(predictors.target, 24 // self.block_hours, axis=1)

    def _columns(self, predictors: Predictors) -> tuple[Singles, Floats]:
        """(blocks, n, columns), and each column's weight before tuning.

        A block reads the mean of its hours' predictors, the slope of each profile across it, and, with less weight,
        the profiles of the whole day in steps of two hours.
        """
        hourly = predictors.by_hour()
        days, profiles = len(hourly), hourly[:, :, : len(predictors.profiles)]
        mean = hourly.reshape(days, -1, self.block_hours, hourly.shape[2]).mean(axis=2)
        slope = profiles[:, self.block_hours - 1 :: self.block_hours] - profiles[:, :: self.block_hours]
        whole_day = ((profiles[:, ::2] + profiles[:, 1::2]) / 2).reshape(days, 1, -1).repeat(mean.shape[1], axis=1)
        weights = np.ones(mean.shape[2] + slope.shape[2] + whole_day.shape[2])
        weights[-whole_day.shape[2] :] = 1 if self.block_hours == 24 else 0.5
        return np.concatenate([mean, slope, whole_day], axis=2).swapaxes(0, 1), weights

    def _fit_block(self, x: Singles, y: Singles, days: NDArray[np.int64], weights: Floats) -> Block:
        noise = np.reciprocal(recency(days, self.half_life))
        standardise = Standardiser.of(x)
        x = standardise(x)
        logs = np.log(np.concatenate([0.035 * weights, 0.011 * weights, [1, 0.1]]), dtype=np.float32)
        last = slice(-_TUNING_DAYS, None)
        surprise = surprises(Kernel.from_logs(logs), x[last], y[last], noise[last])
        robust = noise[last] * _distrust(surprise, float(np.median(surprise)))
        logs = tuned(logs, x[last], y[last], robust, self.tuning_steps)
        surprise = surprises(Kernel.from_logs(logs), x, y, noise)
        usual = float(np.median(surprise))
        kernel = Kernel.from_logs(logs.astype(float))  # single precision serves the search, double the forecasts
        return Block(standardise, Posterior(kernel, x, y, noise * _distrust(surprise, usual), days, self.drift), usual)


def _distrust(surprise: Any, usual: float) -> Any:
    """By how much a day's noise variance is raised, as under Student's t: spikes must not bend the fit."""
    return (1 + surprise / max(usual, 1e-3)) / 2


METHODS = {
    "kernel_ridge": Entry(
        KernelRidge(), "Robust kernel ridge regression that learns which predictors matter to each four hours."
    ),
    "kernel_ridge_day": Entry(
        KernelRidge(block_hours=24, level_span="month", drift=0.03),
        "Kernel ridge regression with one kernel for the whole day, on prices measured from their monthly level.",
    ),
}
