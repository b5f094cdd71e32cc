"""Kernel ridge regression from a day's predictors to its prices, a model for each block of hours."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats, Integers, Singles
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.learned.member import Member, recency
from epf_pipeline.numerics.gaussian_process import Kernel, surprises, tuned
from epf_pipeline.numerics.half_precision import rounded
from epf_pipeline.numerics.posteriors import Posteriors, Rows
from epf_pipeline.numerics.standardiser import Standardiser

_TUNING_DAYS = 1092
"""The kernel's weights are learned from the last three years."""

_RUN_DAYS = 364
"""Tuning takes runs of up to so many days to be independent. One run of all days is dearer and no better."""

_CURVED, _LINEAR, _AMPLITUDE, _NOISE = 0.035, 0.011, 1, 0.1
"""The kernel before tuning. Tuned."""


@dataclass
class Model:
    spreads: dict[str, float]
    standardise_own: Standardiser
    standardise_shared: Standardiser
    posteriors: Posteriors
    usual_surprise: Singles
    """(blocks,)"""


class KernelRidge(Member):
    """Learns the kernel at each anchor, and takes in every new day exactly."""

    block_hours: Literal[2, 3, 4, 6, 8, 12, 24] = 4
    """How many neighbouring hours share a kernel."""
    tuning_steps: int = Field(default=8, ge=0, le=100)
    """Steps of gradient ascent on the marginal likelihood, which give each predictor its weight."""
    drift: float = Field(default=0.015, ge=0, le=1)
    """The share of the function's variance that changes within months, and so is learned from recent days."""

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads, predictors, targets = self.calibration(history)
        own, shared = self._columns(predictors)
        standardisers = Standardiser.of(own, axis=1), Standardiser.of(shared)
        rows = _rows(own, shared, predictors, *standardisers)
        y = self._by_block(targets)
        untuned = self._untuned(rows, predictors.layout.profiles)
        noise = np.reciprocal(recency(rows.days, self.half_life))
        logs, surprise = np.empty((len(y), len(untuned)), np.float32), np.empty(y.shape[:2], np.float32)
        for block, outputs in enumerate(y):
            x = rows.of(block)
            logs[block] = self._tuned(untuned, x, outputs, noise, rng)
            surprise[block] = _surprises(logs[block], x, outputs, noise)
        usual = np.median(surprise, axis=1)
        posteriors = Posteriors(logs, rows, y, noise * _distrust(surprise, usual[:, None]), self.drift)
        return Model(spreads, *standardisers, posteriors, usual)

    def update(self, model: Model, history: History) -> Model:
        for predictors, target in self.lessons(history, model.spreads, int(model.posteriors.rows.days[-1])):
            row, y = self._row(model, predictors), self._by_block(target)[:, 0]
            model.posteriors.add(row, y, lambda surprise: _distrust(surprise, model.usual_surprise))
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.delivery_day(history, model.spreads)
        return predictors.forecast(model.posteriors.predict(self._row(model, predictors)).ravel())

    def _row(self, model: Model, predictors: Predictors) -> Rows:
        return _rows(*self._columns(predictors), predictors, model.standardise_own, model.standardise_shared)

    def _by_block(self, hours: Singles) -> Singles:
        """(blocks, n, block_hours, ...) for (n, 24, ...)."""
        return hours.reshape(len(hours), -1, self.block_hours, *hours.shape[2:]).swapaxes(0, 1)

    def _columns(self, predictors: Predictors) -> tuple[Singles, Singles]:
        """The (blocks, n, columns) that each block reads alone, and the (n, columns) that all read.

        A block reads the mean of its hours' predictors and the slope of each profile across it. All read the daily
        predictors and, with less weight, the profiles of the whole day in steps of two hours.
        """
        blocks, count = self._by_block(predictors.hourly), predictors.layout.profiles
        slopes = blocks[:, :, -1, :count] - blocks[:, :, 0, :count]
        profiles = predictors.hourly[:, :, :count]
        whole_day = ((profiles[:, ::2] + profiles[:, 1::2]) / 2).reshape(len(profiles), -1)
        return np.concatenate([blocks.mean(axis=2), slopes], axis=2), np.hstack([predictors.daily, whole_day])

    def _untuned(self, rows: Rows, profiles: int) -> Singles:
        """The logarithms of a kernel. The columns of the whole day's profiles come last."""
        weights = np.ones(rows.own.shape[2] + rows.shared.shape[1])
        weights[-12 * profiles :] = 1 if self.block_hours == 24 else 0.5
        return np.log(np.concatenate([_CURVED * weights, _LINEAR * weights, [_AMPLITUDE, _NOISE]]), dtype=np.float32)

    def _tuned(self, logs: Singles, x: Singles, y: Singles, noise: Singles, rng: np.random.Generator) -> Singles:
        x, y, noise = x[-_TUNING_DAYS:], y[-_TUNING_DAYS:], noise[-_TUNING_DAYS:]
        surprise = _surprises(logs, x, y, noise)
        steps = [_runs(len(x), shift) for shift in rng.integers(len(x), size=self.tuning_steps)]
        return tuned(logs, x, y, noise * _distrust(surprise, np.median(surprise)), steps)


def _runs(days: int, shift: int = 0) -> list[Integers]:
    """The rows, in runs of about equal length. `shift` moves the cuts between them."""
    return np.array_split(np.roll(np.arange(days), shift), math.ceil(days / _RUN_DAYS))


def _surprises(logs: Singles, x: Singles, y: Singles, noise: Singles) -> Singles:
    kernel = Kernel.from_logs(logs)
    return np.concatenate([surprises(kernel, x[run], y[run], noise[run]) for run in _runs(len(x))])


def _rows(own: Singles, shared: Singles, of: Predictors, for_own: Standardiser, for_shared: Standardiser) -> Rows:
    return Rows(np.ascontiguousarray(rounded(for_own(own))), rounded(for_shared(shared)), of.days)


def _distrust(surprise: Any, usual: Any) -> Any:
    """By how much a day's noise variance is raised, as under Student's t: spikes must not bend the fit."""
    return (1 + surprise / np.maximum(usual, 1e-3)) / 2


METHODS = {
    "kernel_ridge": Entry(
        KernelRidge(), "Robust kernel ridge regression that learns which predictors matter to each four hours."
    ),
    "kernel_ridge_day": Entry(
        KernelRidge(block_hours=24, level_span="month", drift=0.03),
        "Kernel ridge regression with one kernel for the whole day, on prices measured from their monthly level.",
    ),
}
