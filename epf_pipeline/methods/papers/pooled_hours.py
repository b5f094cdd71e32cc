"""The three regressors of Superchi's thesis: one model for all hours, on a row per hour, for prices or PV power."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.features.hour_rows import HourRows, hour_rows
from epf_pipeline.methods.interface import Entry, Method, Retrain
from epf_pipeline.numerics.support_vectors import support_vector_plane

LOADS = ("load_forecast", "zonal_load_forecast", "load_actual")
IRRADIANCES = ("irradiance_forecast", "irradiance")
TEMPERATURES = ("temperature_forecast", "temperature")

_NORD_SPREAD = 10.0
"""About the mean absolute deviation, in EUR/MWh, of the prices on which the thesis chose C and epsilon."""


@dataclass(frozen=True)
class Scaler:
    """Min-max scaled inputs and a target of mean absolute deviation 1, all centred. From the training rows alone."""

    centre: Floats
    gain: Floats
    level: float
    spread: float

    @classmethod
    def of(cls, inputs: Floats, targets: Floats) -> Self:
        centre, span = inputs.mean(axis=0), np.ptp(inputs, axis=0)
        # A column that never varied teaches nothing, and is ignored when it does vary.
        gain = 1 / np.where(span > 1e-9 * np.abs(centre), span, np.inf)
        level = float(targets.mean())
        return cls(centre, gain, level, max(float(np.abs(targets - level).mean()), 1e-9))

    def inputs(self, inputs: Floats) -> Floats:
        return (inputs - self.centre) * self.gain

    def targets(self, targets: Floats) -> Floats:
        return (targets - self.level) / self.spread


@dataclass(frozen=True)
class Plane:
    weights: Floats
    intercept: float = 0.0

    def __call__(self, x: Floats) -> Floats:
        return x @ self.weights + self.intercept


@dataclass(frozen=True)
class Regression:
    scaler: Scaler
    regressor: Any

    def __call__(self, inputs: Floats) -> Floats:
        return np.asarray(self.scaler.level + self.scaler.spread * self.regressor(self.scaler.inputs(inputs)))


class HourlyRegression(Method):
    """Reads the load. A market without one but with irradiance is taken to be a PV plant, and its weather is read."""

    predicts_from_history = True

    window: int = Field(default=90, ge=7, description="Days of training rows.")
    target_lags: tuple[Annotated[int, Field(ge=1, le=366)], ...] = Field(default=(1, 7, 28), description="In days.")
    load_lags: tuple[Annotated[int, Field(ge=0, le=366)], ...] = Field(default=(0, 1, 7, 28), description="In days.")
    temperature: bool | None = Field(default=None, description="Whether to read it; by default only with irradiance.")

    @property
    def memory(self) -> int:
        return self.window + self._longest_lag

    @property
    def min_days(self) -> int:
        return min(self.window, 14) + self._longest_lag

    @property
    def _longest_lag(self) -> int:
        return max((0, *self.target_lags, *self.load_lags))

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        def freshest(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(sorted((name for name in names if name in lags), key=lags.__getitem__)[:1])

        load = freshest(LOADS) if self.load_lags else ()
        sun = () if load else freshest(IRRADIANCES)
        with_temperature = bool(sun) if self.temperature is None else self.temperature
        return load + sun + (freshest(TEMPERATURES) if with_temperature else ())

    def rows(self, history: History) -> HourRows:
        input_lags = {name: self.load_lags if name in LOADS else (0,) for name in history.inputs}
        return hour_rows(history, self.target_lags, input_lags)

    def train(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> Regression:
        """On any (n, k) rows; hold-out and k-fold validation call it with rows of their choice."""
        if not inputs.shape[1]:
            raise ValueError("there is no column to regress on: give target_lags, or import load or irradiance")
        scaler = Scaler.of(inputs, targets)
        return Regression(scaler, self._regressor(scaler.inputs(inputs), scaler.targets(targets), rng))

    @abstractmethod
    def _regressor(self, x: Floats, y: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]: ...

    def fit(self, history: History, rng: np.random.Generator) -> Regression:
        return self.train(*self._window(history), rng)

    def predict(self, model: Regression, history: History) -> Floats:
        forecast = model(self.rows(history).today)
        # What rests at zero for much of the day, as a plant does at night, is not forecast below it.
        rests_at_zero = history.prices.min() == 0 and (history.prices == 0).mean() > 0.2
        return np.maximum(forecast, 0) if rests_at_zero else forecast

    def _window(self, history: History) -> tuple[Floats, Floats]:
        rows = self.rows(history)
        return rows.inputs[-24 * self.window :], rows.targets[-24 * self.window :]


class LeastSquares(HourlyRegression):
    def _regressor(self, x: Floats, y: Floats, rng: np.random.Generator) -> Plane:
        return Plane(np.asarray(np.linalg.lstsq(x, y, rcond=1e-6)[0]))


class SupportVectors(HourlyRegression):
    """Minimises |w|² / 2 + C sum(max(0, |error| - epsilon)).

    The target is scaled to NORD's spread, so that C and epsilon mean the same in any currency and on any plant.
    """

    C: float = Field(default=9.526, gt=0, le=1e4, description="The weight of errors against that of small slopes.")
    epsilon: float = Field(
        default=0.526, ge=0, description="Errors that cost nothing, in tenths of the target's spread."
    )

    def _regressor(self, x: Floats, y: Floats, rng: np.random.Generator) -> Plane:
        weights, intercept = support_vector_plane(x, _NORD_SPREAD * y, self.C, self.epsilon)
        return Plane(weights / _NORD_SPREAD, intercept / _NORD_SPREAD)


class HourlyNetwork(HourlyRegression):
    """Trained from random weights at each anchor, then for `daily_epochs` on each new window."""

    retrain: Retrain = "monthly"
    hidden_layers: tuple[Annotated[int, Field(ge=1, le=1024)], ...] = (32, 16, 8)
    learning_rate: float = Field(default=1e-4, gt=0, le=1)
    batch_size: int = Field(default=16, ge=1)
    epochs: int = Field(default=100, ge=1)
    daily_epochs: int = Field(default=2, ge=0)

    def _regressor(self, x: Floats, y: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        from epf_pipeline.numerics.compiled_perceptron import ReluNetwork

        network = ReluNetwork.drawn((x.shape[1], *self.hidden_layers, 1), rng)
        network.train(x, y, self.epochs, self.batch_size, self.learning_rate)
        return network

    def update(self, model: Regression, history: History) -> Regression:
        inputs, targets = self._window(history)
        x, y = model.scaler.inputs(inputs), model.scaler.targets(targets)
        model.regressor.train(x, y, self.daily_epochs, self.batch_size, self.learning_rate)
        return model


METHODS = {
    "linear": Entry(LeastSquares(), "Least squares on lagged prices and load, or on a PV plant's weather."),
    "svr": Entry(SupportVectors(), "Linear support vector regression on the inputs of linear; less moved by spikes."),
    "mlp": Entry(HourlyNetwork(), "Network with three hidden layers on the inputs of linear."),
}
