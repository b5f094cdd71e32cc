"""LEAR, the lasso-estimated autoregression of Lago, Marcjasz, De Schutter and Weron (Applied Energy 293, 2021)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method
from epf_pipeline.numerics.lasso_path import fit_lasso_aic

PRICE_LAGS = (1, 2, 3, 7)
INPUT_LAGS = (0, 1, 7)
WINDOWS = (56, 84, 1092, 1456)

_DEEPEST_LAG = 7
_NORMAL_MAD = 0.6744897501960817


@dataclass(frozen=True)
class AsinhScaler:
    """asinh((x - median) / spread), for arrays with a row per variable and a column per day."""

    median: Floats
    spread: Floats

    @classmethod
    def fit(cls, values: Floats) -> Self:
        """The spread is MAD / 0.67449, or the root mean square where most days are equal, as solar is at dawn."""
        deviations = values.copy()
        median = _median(deviations)
        deviations -= median
        spread = _median(np.abs(deviations, out=deviations)) / _NORMAL_MAD
        flat = spread[:, 0] <= 1e-6 * deviations.max(axis=1)
        spread[flat, 0] = np.sqrt((deviations[flat] ** 2).mean(axis=1))
        return cls(median, np.where(spread > 1e-9 * np.abs(median), spread, 1.0))

    def scale(self, values: Floats) -> Floats:
        """In place."""
        values -= self.median
        values /= self.spread
        return np.arcsinh(values, out=values)

    def unscale(self, scaled: Floats) -> Floats:
        return self.median + self.spread * np.sinh(scaled)


def _median(values: Floats) -> Floats:
    """(rows, 1); reorders each row. NumPy vectorises a partition at one place, but not its own median's at two."""
    half = values.shape[1] // 2
    values.partition(half, axis=1)
    upper = values[:, [half]]
    return upper if values.shape[1] % 2 else (upper + values[:, :half].max(axis=1, keepdims=True)) / 2


@dataclass(frozen=True)
class LearModel:
    hours: dict[str, int]
    """How many hours of each input are read: one of a daily series, whose 24 equal columns say no more."""
    regressors: AsinhScaler
    targets: AsinhScaler
    weights: Floats
    """(24, regressors + 7 weekdays)"""
    intercepts: Floats
    """(24, 1)"""
    limits: Floats
    """(24, 2): the lowest and highest forecast, scaled."""


class Lear(Method):
    """A lasso per hour on lagged prices, exogenous series and weekdays, over a calibration window in days."""

    predicts_from_history = True

    window: int = Field(default=1456, ge=21, le=7305)
    overshoot: float = Field(default=0.25, ge=0, le=1000)
    """How far a forecast may leave the window's range of prices, as a share of that range.

    The published recipe has no limit, and its sinh turns an unusual input into a price many times the record.
    """

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return 21

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(lags)

    def fit(self, history: History, rng: np.random.Generator) -> LearModel:
        hours = {name: 1 if (grid == grid[:, :1]).all() else 24 for name, grid in history.inputs.items()}
        columns = _regressors(history, hours, _DEEPEST_LAG, len(history))
        targets, observed = history.prices[_DEEPEST_LAG:].T.copy(), history.observed[_DEEPEST_LAG:]
        if observed.any() and not observed.all():
            columns, targets = columns.compress(observed, axis=1), targets.compress(observed, axis=1)

        regressor_scaler, target_scaler = AsinhScaler.fit(columns[:-7]), AsinhScaler.fit(targets)
        regressor_scaler.scale(columns[:-7])
        target_scaler.scale(targets)
        column_means, target_means = columns.mean(axis=1, keepdims=True), targets.mean(axis=1, keepdims=True)
        columns -= column_means
        weights = fit_lasso_aic(columns, targets - target_means)

        low, high = history.prices.min(), history.prices.max()
        margin = self.overshoot * (high - low)
        limits = target_scaler.scale(np.tile([low - margin, high + margin], (24, 1)))
        intercepts = target_means - weights @ column_means
        return LearModel(hours, regressor_scaler, target_scaler, weights, intercepts, limits)

    def predict(self, model: LearModel, history: History) -> Floats:
        column = _regressors(history, model.hours, len(history), len(history) + 1)
        model.regressors.scale(column[:-7])
        scaled = (model.intercepts + model.weights @ column).clip(model.limits[:, :1], model.limits[:, 1:])
        return model.targets.unscale(scaled)[:, 0]


def _regressors(history: History, hours: dict[str, int], start: int, end: int) -> Floats:
    """(regressors + 7 weekdays, days) for the rows `start` to `end` of the history, `end` excluded."""
    series = [(history.prices, PRICE_LAGS)] + [(history.inputs[name][:, :n], INPUT_LAGS) for name, n in hours.items()]
    blocks = []
    for grid, lags in series:
        by_hour = np.ascontiguousarray(grid[start - _DEEPEST_LAG : end].T)
        blocks += [by_hour[:, _DEEPEST_LAG - lag :][:, : end - start] for lag in lags]
    return np.concatenate([*blocks, np.arange(7)[:, None] == history.weekday[start:end]], dtype=float)


class LearEnsemble(Method):
    """The mean of those members that have a forecast for the day."""

    members: tuple[str, ...] = Field(default=tuple(f"lear_{window}" for window in WINDOWS), min_length=1)

    @property
    def memory(self) -> int:
        return 1

    @property
    def min_days(self) -> int:
        return 21

    @property
    def member_names(self) -> tuple[str, ...]:
        return self.members

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Floats:
        forecasts = [history.members[name][-1] for name in self.members]
        known = [forecast for forecast in forecasts if np.isfinite(forecast).all()]
        if not known:
            raise ValueError(f"none of {', '.join(self.members)} has a forecast for the day")
        return np.mean(known, axis=0)


METHODS = {
    "lear": Entry(LearEnsemble(), "The open benchmark's linear model: the mean of four calibration windows."),
    **{
        f"lear_{days}": Entry(Lear(window=days), f"A lasso per hour, refitted daily on the last {days} days.")
        for days in WINDOWS
    },
}
