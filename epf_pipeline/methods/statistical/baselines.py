"""Forecasts that any method has to beat."""

from datetime import date

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.build import LIKE_LAST_WEEK
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method


class Naive(Method):
    """Repeats the day `lag` days back."""

    predicts_from_history = True

    lag: int = Field(default=1, ge=1, le=366)

    @property
    def memory(self) -> int:
        return self.lag

    @property
    def min_days(self) -> int:
        return self.lag

    def lag_of_prices_relied_on(self, day: date) -> int:
        return self.lag

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Floats:
        return history.prices[-self.lag_of_prices_relied_on(history.day)]


class NaiveStandard(Naive):
    lag: int = Field(default=7, ge=1, le=366)

    def lag_of_prices_relied_on(self, day: date) -> int:
        return self.lag if day.weekday() in LIKE_LAST_WEEK else 1


class Mean(Method):
    predicts_from_history = True  # it reads no newest day, and so gives every day of an outlook the same mean

    window: int = Field(default=365, ge=1)

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return 1

    def fit(self, history: History, rng: np.random.Generator) -> float:
        return float((history.prices[history.observed] if history.observed.any() else history.prices).mean())

    def predict(self, model: float, history: History) -> Floats:
        return np.full(24, model)


METHODS = {
    "naive_day": Entry(Naive(lag=1), "Baseline: yesterday's prices."),
    "naive_week": Entry(Naive(lag=7), "Baseline: the prices of a week ago. The yardstick of rMAE."),
    "naive_standard": Entry(NaiveStandard(), "Baseline: last week on Monday, Saturday and Sunday, else yesterday."),
    "mean": Entry(Mean(), "Baseline: the mean price of the last 365 days, for every hour."),
}
