"""Kalman filters over days. The 24 hours follow the same model, so they share one covariance and one gain."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method
from epf_pipeline.methods.statistical.empirical import weekday_coefficients


class Kalman(Method):
    """A random walk per hour. The model is its transition matrices, (7, k, k), one for each weekday."""

    predicts_from_history = True

    process_noise: float = Field(default=10.0, gt=0, le=1e9, description="Q, times the identity.")
    measurement_noise: float = Field(default=1.0, ge=0, le=1e9, description="R, times the identity.")
    initial_variance: float = Field(default=1.0, ge=0, le=1e9, description="P0, times the identity.")
    filter_days: int = Field(default=28, ge=14, description="Days filtered for a forecast; raise it if R exceeds 10 Q.")

    @property
    def memory(self) -> int:
        return self.filter_days

    @property
    def min_days(self) -> int:
        return 1

    def fit(self, history: History, rng: np.random.Generator) -> Floats:
        return np.ones((7, 1, 1))

    def predict(self, model: Floats, history: History) -> Floats:
        start = max(0, len(history) - self.filter_days)
        end = start + model.shape[1]
        transitions = model[history.weekday[end:]]
        state = self._filtered(
            history.prices[start:end][::-1], transitions, history.prices[end:], history.observed[end:]
        )
        return transitions[-1, 0] @ state

    def _filtered(self, state: Floats, transitions: Floats, prices: Floats, observed: NDArray[np.bool_]) -> Floats:
        """The (k, 24) state, newest day first, after the days of `prices`. Its first row is what is measured."""
        identity = np.eye(len(state))
        covariance, noise = self.initial_variance * identity, self.process_noise * identity
        for transition, measured, known in zip(transitions, prices, observed, strict=False):
            state = transition @ state
            covariance = transition @ covariance @ transition.T + noise
            if known:
                gain = covariance[:, :1] / (covariance[0, 0] + self.measurement_noise)
                state = state + gain * (measured - state[0])
                covariance = covariance - gain * covariance[0]
        return state


class KalmanWeekly(Kalman):
    """The state is the last seven days, and the transition is the empirical model of the weekday."""

    window: int = Field(default=365, ge=14, description="Days on which the transition is fitted.")

    @property
    def memory(self) -> int:
        return max(self.window, self.filter_days)

    @property
    def min_days(self) -> int:
        return 14

    def fit(self, history: History, rng: np.random.Generator) -> Floats:
        transitions = np.tile(np.eye(7, k=-1), (7, 1, 1))
        transitions[:, 0, [0, 6]] = weekday_coefficients(history, self.window)
        return transitions


METHODS = {
    "kalman": Entry(Kalman(), "Kalman filter with a random walk per hour: yesterday's prices, slightly smoothed."),
    "kalman_weekly": Entry(KalmanWeekly(), "Kalman filter over the last seven days, driven by the empirical model."),
}
