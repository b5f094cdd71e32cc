"""Ways to judge settings: hold-out and k-fold on rows, and grid search and window sweeps on day-by-day backtests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.errors import ConfigError, EpfError, MissingDataError
from epf_pipeline.evaluation.scores import mae
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.methods.interface import STATIC_TRAINING_DAYS, Method
from epf_pipeline.methods.registry import Registry, with_parameters

Train = Callable[[Floats, Floats], Callable[[Floats], Floats]]
"""Takes (n, k) inputs and (n,) targets, and returns the function that forecasts from inputs."""
Score = Callable[[ArrayLike, ArrayLike], float]
"""Of actual values and forecasts; lower is better."""
Grid = Mapping[str, Sequence[Any]]


def hold_out(train: Train, inputs: Floats, targets: Floats, training_share: float = 0.8) -> Floats:
    """(n,) forecasts of the last rows by a model of the first; NaN on the rows that trained it."""
    cut = int(training_share * len(targets))
    if not 0 < cut < len(targets):
        raise ConfigError(
            f"A training share of {training_share} leaves none of {len(targets)} rows to train or to test."
        )
    return np.concatenate([np.full(cut, np.nan), train(inputs[:cut], targets[:cut])(inputs[cut:])])


def k_fold(train: Train, inputs: Floats, targets: Floats, folds: ArrayLike) -> Floats:
    """(n,) forecasts, each by a model of all other folds. `folds` labels the rows, by month for instance.

    Those models see later rows. So this compares regressors, and is no estimate of a day-ahead error.
    """
    labels, forecasts = np.asarray(folds), np.empty(len(targets))
    if len(np.unique(labels)) < 2:
        raise ConfigError("k-fold validation needs rows in at least two folds.")
    for label in np.unique(labels):
        held = labels == label
        forecasts[held] = train(inputs[~held], targets[~held])(inputs[held])
    return forecasts


def fold_errors(targets: Floats, forecasts: Floats, folds: ArrayLike) -> pd.Series:
    """The MAE of each fold."""
    return pd.Series(np.abs(forecasts - targets)).groupby(np.asarray(folds)).mean()


def grid_points(grid: Grid) -> list[dict[str, Any]]:
    """Every combination of the values."""
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


@dataclass(frozen=True)
class Period:
    """Delivery days on which methods are tried, each day forecast from the days before it."""

    table: FeatureTable
    clock: MarketClock
    observed: pd.Series
    """The target by UTC period start, without repaired values."""
    first: date
    last: date
    registry: Registry | None = None

    def __len__(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def actual(self) -> pd.Series:
        """On the real hours of the period."""
        return self.observed.reindex(self.clock.periods(self.first, self.last))

    def forecast(self, method: Method, advance: Callable[[int], object] = lambda days: None) -> pd.Series:
        """On the same hours as `actual`. An error if there is no forecast for any of them."""
        run = backtest(method, self.table, self.first, self.last, self.registry, advance)
        if not any(outcome.forecast for outcome in run.outcomes):
            raise MissingDataError(f"no forecast: {run.outcomes[-1].note}")
        return run.hourly(self.clock)


@dataclass(frozen=True)
class Trial:
    settings: dict[str, Any]
    score: float = np.nan
    fault: str = ""
    """Why there is no score."""


@dataclass(frozen=True)
class Search:
    trials: list[Trial]
    """Best first; of equals, the one that comes first in the grid."""
    days: list[date] = field(default_factory=list)
    """The days that were scored: those with an actual value and a forecast from every trial that ran."""
    untuned: float = np.nan
    """The score of the method as it was given, if it has a forecast for all those days."""

    @property
    def best(self) -> Trial:
        return self.trials[0]


def grid_search(
    method: Method, grid: Grid, period: Period, score: Score = mae, advance: Callable[[int], object] = lambda days: None
) -> Search:
    """Backtests each point of the grid, and the method as it is. `advance` hears of each finished day of each."""
    points = grid_points(grid)
    candidates = [with_parameters(method, point, "grid") for point in points]
    forecasts, faults = {}, {}
    for position, candidate in enumerate([*candidates, method]):
        try:
            forecasts[position] = period.forecast(candidate, advance).to_numpy()
        except EpfError as error:
            faults[position] = str(error)
    untuned = forecasts.pop(len(points), None)
    if not forecasts:
        reason = faults[0] if points else "a parameter has no values"
        raise MissingDataError(f"No point of the grid could be tried from {period.first} to {period.last}: {reason}.")

    actual = period.actual
    shared = np.isfinite([actual.to_numpy(), *forecasts.values()]).all(axis=0)
    if not shared.any():
        raise MissingDataError(
            f"No hour from {period.first} to {period.last} has an observed value and a forecast from every point of "
            "the grid. Choose other days."
        )
    trials = [Trial(points[position], score(actual[shared], values[shared])) for position, values in forecasts.items()]
    trials.sort(key=lambda trial: (np.isnan(trial.score), trial.score))
    trials += [Trial(point, fault=faults[position]) for position, point in enumerate(points) if position in faults]
    days = np.unique(period.clock.delivery_days(actual.index[shared])).tolist()
    if untuned is None or np.isnan(untuned[shared]).any():
        return Search(trials, days)
    return Search(trials, days, score(actual[shared], untuned[shared]))


def window_sweep(
    method: Method, windows: Sequence[int], period: Period, static_window: int | None = None
) -> pd.DataFrame:
    """Forecasts on the real hours, with a column per length of the moving window, in days.

    With `static_window`, the column `static` is from one fit on that many days before the period.
    """
    forecasts: dict[int | str, pd.Series] = {
        window: period.forecast(with_parameters(method, {"window": window})) for window in windows
    }
    if static_window is not None:
        anchored = replace(period, table=replace(period.table, origin=period.first - STATIC_TRAINING_DAYS * DAY))
        forecasts["static"] = anchored.forecast(with_parameters(method, {"window": static_window, "retrain": "static"}))
    return pd.DataFrame(forecasts)
