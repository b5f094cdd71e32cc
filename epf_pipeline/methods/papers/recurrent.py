"""Recurrent networks that forecast an hour from lagged prices, and a day by feeding their forecasts back.

`elman` and `jordan` follow Beigaite and Krilavicius, `elman_dcor` follows Harsha Vardhan and Chintham.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.dependence import differencing_order, distance_correlation
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method, Retrain
from epf_pipeline.numerics.elman_jordan import Layout, initial_weights, loss_and_gradient, run, train_by_day
from epf_pipeline.numerics.min_max import LIMIT, MinMax, limited

Lags = Annotated[tuple[Annotated[int, Field(ge=1, le=24 * 60)], ...], Field(min_length=1)]

LITHUANIA_LAGS = (1, 2, 3, 22, 23, 24, 25, 26, 47, 48, 71, 72, 73, 95, 96, 97, 120, 143, 144, 145, 167, 168)
SPAIN_LAGS = (1, 2, 3, 24, 25, 48, 49, 72, 73, 96, 97, 120, 121, 144, 145, 168)

_WEEK = 168
_WARM_UP_HOURS = 72


@dataclass(frozen=True)
class Encoding:
    """How hourly prices become a network's inputs and targets, and its outputs prices again."""

    lags: tuple[int, ...]
    differences: int
    log_unit: float | None
    """If given, a level is asinh(price / log_unit): a logarithm that passes through zero. Else it is the price."""
    input_range: MinMax
    target_range: MinMax

    def levels(self, prices: Floats) -> Floats:
        return _levels(prices, self.log_unit)

    def prices(self, levels: Floats) -> Floats:
        return levels if self.log_unit is None else self.log_unit * np.sinh(levels)

    def inputs(self, levels: Floats, hours: np.ndarray) -> Floats:
        """(hours, lags)"""
        return limited(self.input_range.scale(levels[hours[:, None] - np.array(self.lags)]))

    def targets(self, levels: Floats, hours: np.ndarray) -> Floats:
        return limited(self.target_range.scale(levels[hours] - self._carried(levels, hours)))

    def level(self, output: Floats, levels: Floats, hours: np.ndarray) -> Floats:
        """The inverse of `targets`, kept near the training range so that a recursion cannot run away."""
        level = self.target_range.restore(output) + self._carried(levels, hours)
        if self.log_unit is None:
            return self.input_range.restore(limited(self.input_range.scale(level)))
        return self.input_range.restore(np.clip(self.input_range.scale(level), -1.1, 1.1))  # sinh magnifies

    def _carried(self, levels: Floats, hours: np.ndarray) -> Floats:
        """The part of a level that differencing takes out: (1 - (1 - B)^d) level."""
        orders = range(1, self.differences + 1)
        return sum((-((-1) ** k) * comb(self.differences, k) * levels[hours - k] for k in orders), np.zeros(len(hours)))


def _levels(prices: Floats, log_unit: float | None) -> Floats:
    return prices.flatten() if log_unit is None else np.arcsinh(prices.ravel() / log_unit)


@dataclass
class Network:
    encoding: Encoding
    layout: Layout
    weights: Floats
    rng: np.random.Generator
    unsettled_days: int = 0
    """For so many more days the network is fitted anew, as its lags still straddle a break in the price level."""


class Recurrent(Method):
    predicts_from_history = True

    window: int = Field(default=365, ge=7, le=3660)
    """Training days."""
    units: int = Field(default=10, ge=1, le=500)

    @property
    @abstractmethod
    def lag_days(self) -> int:
        """The days before the first training day that its inputs reach."""

    @property
    def memory(self) -> int:
        return self.window + self.lag_days

    @property
    def min_days(self) -> int:
        return self.lag_days + 7

    @abstractmethod
    def adapt(self, model: Network, history: History) -> None:
        """The daily training between two fits."""

    def update(self, model: Network, history: History) -> Network:
        encoding = model.encoding
        level = abs(np.median(encoding.input_range.scale(encoding.levels(history.prices[-1]))))
        if level > 1 or model.unsettled_days:  # a network cannot forecast outside the range that it knows
            unsettled = self.lag_days + 7 if level > LIMIT else max(model.unsettled_days - 1, 0)
            return replace(self.fit(history, model.rng), unsettled_days=unsettled)
        self.adapt(model, history)
        return model

    def predict(self, model: Network, history: History) -> Floats:
        encoding = model.encoding
        levels = encoding.levels(history.prices)
        known = len(levels)
        context = self._run_in(model, levels, 0)[1]
        levels = np.concatenate([levels, np.empty(24)])
        for hour in np.arange(known, known + 24)[:, None]:
            output, _, contexts = run(model.layout, model.weights, encoding.inputs(levels, hour), context)
            levels[hour], context = encoding.level(output, levels, hour), contexts[-1]
        return encoding.prices(levels[known:])

    def one_hour_ahead(self, model: Network, history: History) -> Floats:
        """The last day of `history`, each hour from the actual prices before it. No auction allows this."""
        levels = model.encoding.levels(history.prices)
        output = self._run_in(model, levels, 24)[0][-24:]
        return model.encoding.prices(model.encoding.level(output, levels, np.arange(len(levels) - 24, len(levels))))

    def _run_in(self, model: Network, levels: Floats, extra_hours: int) -> tuple[Floats, Floats]:
        """The outputs for the newest known hours, and the context that they leave."""
        hours = np.arange(max(24 * self.lag_days, len(levels) - _WARM_UP_HOURS - extra_hours), len(levels))
        inputs = model.encoding.inputs(levels, hours)
        output, _, contexts = run(model.layout, model.weights, inputs, np.zeros(model.layout.contexts))
        return output, contexts[-1]

    def _patterns(self, encoding: Encoding, history: History, days: int) -> tuple[Floats, Floats, Floats]:
        """The inputs and targets of the newest `days`, by hour, and 1 where the target was observed."""
        first = max(self.lag_days, len(history) - days)
        levels, hours = encoding.levels(history.prices), np.arange(24 * first, 24 * len(history))
        counted = np.repeat(history.observed[first:], 24).astype(float)
        return encoding.inputs(levels, hours), encoding.targets(levels, hours), counted


class Elman(Recurrent):
    retrain: Retrain = "monthly"
    lags: Lags = LITHUANIA_LAGS
    """In hours."""
    epochs: int = Field(default=40, ge=1, le=10_000)
    learning_rate: float = Field(default=0.005, gt=0, le=1)
    update_days: int = Field(default=56, ge=0, le=366)
    """Between fits, the network trains on so many of the newest days, every day."""

    @property
    def lag_days(self) -> int:
        return -(-max(self.lags) // 24)

    @property
    def layout(self) -> Layout:
        return Layout(len(self.lags), self.units)

    def fit(self, history: History, rng: np.random.Generator) -> Network:
        prices = MinMax.of(history.prices.ravel())
        model = Network(
            Encoding(self.lags, 0, None, prices, prices), self.layout, initial_weights(self.layout, rng), rng
        )
        self._train(model, history, self.window, self.epochs, self.learning_rate)
        return model

    def adapt(self, model: Network, history: History) -> None:
        self._train(model, history, self.update_days, 2, self.learning_rate / 10)

    def _train(self, model: Network, history: History, days: int, epochs: int, rate: float) -> None:
        inputs, targets, counted = self._patterns(model.encoding, history, days)
        order = np.concatenate([model.rng.permutation(len(targets) // 24) for _ in range(epochs)])
        train_by_day(model.layout, model.weights, inputs, targets, counted, order, rate)


class Jordan(Elman):
    self_loop: float = Field(default=0.5, ge=0, lt=1)
    """The share of the context that stays for the next hour."""

    @property
    def layout(self) -> Layout:
        return Layout(len(self.lags), self.units, jordan=True, self_loop=self.self_loop)


class ElmanDistanceCorrelation(Recurrent):
    """The target is the differenced logarithm of the price; the inputs are lagged logarithms."""

    retrain: Retrain = "weekly"
    window: int = Field(default=42, ge=7, le=3660)
    lags: Lags | Literal["auto"] = SPAIN_LAGS
    """In hours. With "auto", each fit takes the 16 lags within a week that have the largest distance correlation."""
    max_differences: int = Field(default=1, ge=0, le=2)
    """Each fit takes the order of differencing, up to this, that gives the smallest standard deviation."""
    linear_below: float = Field(default=2.0, gt=0, le=100)
    """The logarithm turns into a straight line for prices below this multiple of the mean absolute price."""
    epochs: int = Field(default=600, ge=1, le=100_000)
    update_epochs: int = Field(default=20, ge=0, le=100_000)
    """Between fits, every day."""
    learning_rate: float = Field(default=0.01, gt=0, le=10)
    """Where the adaptive rate starts."""
    rate_increase: float = Field(default=1.02, ge=1, le=2)
    rate_decrease: float = Field(default=0.9, gt=0, lt=1)
    max_error_increase: float = Field(default=1.04, ge=1, le=2)

    @property
    def lag_days(self) -> int:
        return -(-(_WEEK if self.lags == "auto" else max(self.lags)) // 24)

    def encoding(self, history: History) -> Encoding:
        log_unit = self.linear_below * float(np.abs(history.prices).mean()) or 1.0
        levels = _levels(history.prices, log_unit)
        differences = differencing_order(levels, self.max_differences)
        changes = np.diff(levels, differences)
        if self.lags == "auto":
            dependence = np.array([distance_correlation(changes[:-lag], changes[lag:]) for lag in range(1, _WEEK + 1)])
            lags = tuple(sorted(int(i) + 1 for i in np.argsort(-dependence, kind="stable")[: len(SPAIN_LAGS)]))
        else:
            lags = self.lags
        return Encoding(lags, differences, log_unit, MinMax.of(levels), MinMax.of(changes))

    def fit(self, history: History, rng: np.random.Generator) -> Network:
        encoding = self.encoding(history)
        layout = Layout(len(encoding.lags), self.units)
        model = Network(encoding, layout, initial_weights(layout, rng), rng)
        self._train(model, history, self.epochs)
        return model

    def adapt(self, model: Network, history: History) -> None:
        self._train(model, history, self.update_epochs)

    def _train(self, model: Network, history: History, epochs: int) -> None:
        patterns = self._patterns(model.encoding, history, self.window)
        start = np.zeros(model.layout.contexts)
        model.weights = self.descend(
            lambda weights: loss_and_gradient(model.layout, weights, *patterns, start)[:2], model.weights, epochs
        )

    def descend(self, objective: Callable[[Floats], tuple[float, Floats]], weights: Floats, epochs: int) -> Floats:
        """Gradient descent with an adaptive rate on an `objective` that returns the error and its gradient.

        The rate keeps growing until the descent overshoots, so the best weights are returned and not the last.
        """
        rate = self.learning_rate
        error, gradient = objective(weights)
        best, least_error = weights, error
        for _ in range(epochs):
            tried = weights - rate * gradient
            new_error, new_gradient = objective(tried)
            if not new_error <= self.max_error_increase * error:  # also after an overflow
                rate *= self.rate_decrease
                continue
            if new_error < error:
                rate *= self.rate_increase
            weights, error, gradient = tried, new_error, new_gradient
            if error < least_error:
                best, least_error = weights, error
        return best


METHODS = {
    "elman": Entry(Elman(), "Elman recurrent network on 22 lagged hourly prices, from the Lithuanian paper."),
    "jordan": Entry(Jordan(), "Jordan recurrent network, which feeds back its output, from the Lithuanian paper."),
    "elman_dcor": Entry(
        ElmanDistanceCorrelation(),
        "Elman network on six weeks of log prices, with lags found by distance correlation, from the Spanish paper.",
    ),
}
