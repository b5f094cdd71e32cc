"""What the ensemble's members have in common: a calibration window, the shared predictors, and a refit policy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.build import build_predictors
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.inputs import input_spreads
from epf_pipeline.features.predictors.prices import LevelSpan
from epf_pipeline.features.predictors.windows import WARM_UP_DAYS
from epf_pipeline.methods.interface import Method, Retrain

MIN_DAYS = WARM_UP_DAYS + 14


class OnPredictors(Method):
    """A method that learns from the shared predictors of a calibration window."""

    version = 2

    window: int = Field(default=1456, ge=56, le=3660)
    """The calibration window, in days."""
    level_span: LevelSpan = "week"
    """Prices are measured from their level of the last week, or of the last month."""
    use_inputs: bool = True
    """False forecasts from prices and the calendar alone."""

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return MIN_DAYS

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(lags) if self.use_inputs else ()

    def calibration(self, history: History) -> tuple[dict[str, float], Predictors]:
        """The units of the exogenous series, which the model must keep, and the predictors of the whole window."""
        if not history.observed[WARM_UP_DAYS:].any():
            raise MissingDataError(f"No day from {history.first_day} on has both its prices and a week before it.")
        spreads = input_spreads(history)
        return spreads, build_predictors(history, spreads, self.level_span)

    def newest(self, history: History, spreads: dict[str, float], after: int | None = None) -> Predictors:
        """The predictors of the days after the ordinal `after`, or of the delivery day alone."""
        since = history.day.toordinal() if after is None else after + 1
        return build_predictors(history, spreads, self.level_span, since)


class Member(OnPredictors):
    retrain: Retrain = "quarterly"
    half_life: float = Field(default=1500, ge=28)
    """A day of this age, in days, counts half."""


def recency(days: NDArray[np.int64], half_life: float) -> NDArray[Any]:
    """A weight for each of the ascending ordinals `days`, 1 for the last."""
    return np.maximum(0.5 ** ((days[-1] - days) / half_life), 1e-4).astype(np.float32)
