"""A model for each hour of the day, on the inputs of the New England paper (Energies 2020, 13, 1209)."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.interface import Method, Retrain
from epf_pipeline.numerics.min_max import MinMax, limited

Days = NDArray[np.int64]

_LOAD_SERIES = ("load_forecast", "zonal_load_forecast")


@dataclass
class HourlyModels:
    ranges: list[MinMax]
    """Of each input, by hour."""
    target_range: MinMax
    usual_prices: Floats
    """(2, 24): the band outside which a price level counts as excess."""
    models: list[Any]
    learned_through: date
    rng: np.random.Generator


class HourByHour(Method):
    """Subclasses learn one model from scaled rows: inputs (days, k) and targets (days, outputs)."""

    predicts_from_history = True

    retrain: Retrain = "quarterly"
    window: int = Field(default=600, ge=7, le=3660)
    """Training days."""
    day_lags: tuple[Annotated[int, Field(ge=1, le=60)], ...] = Field(default=(1, 2, 3, 7), min_length=1, max_length=8)
    """The days back on which the same hour's price is an input."""
    earlier_hours: int = Field(default=2, ge=0, le=6)
    """How many hours before the same hour of yesterday are inputs."""
    use_load: bool = True
    """Whether the load forecast for the hour is an input, where the market has one."""
    usual_share: float = Field(default=0.5, ge=0, le=1)
    """The central share of training prices that is usual. A level beyond it is carried into the forecast."""

    @property
    def lag_days(self) -> int:
        return max(*self.day_lags, 2 if self.earlier_hours else 1)

    @property
    def memory(self) -> int:
        return self.window + self.lag_days

    @property
    def min_days(self) -> int:
        return self.lag_days + 7

    @property
    def hours_per_model(self) -> int:
        return 1

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(name for name in _LOAD_SERIES if self.use_load and lags.get(name) == 0)[:1]

    @abstractmethod
    def fit_rows(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def update_rows(self, model: Any, inputs: Floats, targets: Floats) -> None:
        """Takes in rows that the model has not seen."""

    @abstractmethod
    def predict_rows(self, model: Any, inputs: Floats) -> Floats: ...

    def training_days(self, history: History) -> Days:
        """The rows of `history` that have all their lags and were observed; stand-ins only if there are no others."""
        days = np.arange(self.lag_days, len(history))
        return days[history.observed[days]] if history.observed[days].any() else days

    def input_table(self, history: History, days: Days) -> dict[str, Floats]:
        """Each input by name, (days, 24), for rows of `history`. Row `len(history)` is the delivery day."""
        prices, hours = history.prices.ravel(), 24 * days[:, None] + np.arange(24)
        return (
            {f"price d-{lag}": prices[hours - 24 * lag] for lag in self.day_lags}
            | {f"price d-1, h-{back}": prices[hours - 24 - back] for back in range(1, self.earlier_hours + 1)}
            | {name: values[days] for name, values in history.inputs.items()}
        )

    def fit(self, history: History, rng: np.random.Generator) -> HourlyModels:
        days = self.training_days(history)
        ranges = [MinMax.of(values) for values in self.input_table(history, days).values()]
        prices = history.prices[days]
        usual = np.quantile(prices, [(1 - self.usual_share) / 2, (1 + self.usual_share) / 2], axis=0)
        fitted = HourlyModels(ranges, MinMax.of(prices), usual, [], _day(history, days[-1]), rng)
        fitted.models = [self.fit_rows(*rows, rng) for rows in self._training_rows(fitted, history, days)]
        return fitted

    def update(self, model: HourlyModels, history: History) -> HourlyModels:
        first = max(self.lag_days, (model.learned_through - history.first_day).days + 1)
        days = np.flatnonzero(history.observed[first:]) + first
        if len(days):
            for one, rows in zip(model.models, self._training_rows(model, history, days), strict=True):
                self.update_rows(one, *rows)
            model.learned_through = _day(history, days[-1])
        return model

    def predict(self, model: HourlyModels, history: History) -> Floats:
        inputs, excess = self._scaled_inputs(model, history, np.array([len(history)]))
        outputs = [self.predict_rows(one, rows) for one, rows in zip(model.models, inputs, strict=True)]
        return model.target_range.restore(limited(np.concatenate(outputs, axis=1)[0])) + excess[0]

    def _training_rows(self, model: HourlyModels, history: History, days: Days) -> list[tuple[Floats, Floats]]:
        inputs, excess = self._scaled_inputs(model, history, days)
        targets = limited(model.target_range.scale(history.prices[days] - excess))
        return list(zip(inputs, self._by_model(targets), strict=True))

    def _scaled_inputs(self, model: HourlyModels, history: History, days: Days) -> tuple[list[Floats], Floats]:
        """Each model's inputs, and how far, (days, 24), the recent prices lie outside the usual band.

        A model learns little but spikes out there, so that excess is taken off and added back to the forecast.
        """
        table = self.input_table(history, days)
        recent = np.median([table[f"price d-{lag}"] for lag in self.day_lags], axis=0)
        excess = recent - np.clip(recent, *model.usual_prices)
        columns = [
            span.scale(values if name in history.inputs else values - excess)
            for span, (name, values) in zip(model.ranges, table.items(), strict=True)
        ]
        return self._by_model(limited(np.stack(columns, axis=-1))), excess

    def _by_model(self, by_hour: Floats) -> list[Floats]:
        parts = np.split(by_hour, 24 // self.hours_per_model, axis=1)
        return [np.ascontiguousarray(part.reshape(len(part), -1)) for part in parts]


def _day(history: History, row: int) -> date:
    return history.first_day + int(row) * DAY


def training_schedule(rows: int, epochs: int, rate: float, rng: np.random.Generator) -> Iterator[tuple[Days, float]]:
    """Each epoch's order of the rows, and its rate. That falls to zero, or the last rows would leave their noise."""
    for epoch in range(epochs):
        yield rng.permutation(rows), rate * (1 - epoch / epochs)
