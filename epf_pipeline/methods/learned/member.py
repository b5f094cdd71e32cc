"""What the ensemble's members have in common: a calibration window, the shared predictors, and a refit policy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epf_pipeline.arrays import Singles
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.build import day_predictors, window_predictors
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.excerpt import LevelSpan
from epf_pipeline.features.predictors.inputs import input_spreads
from epf_pipeline.features.predictors.windows import WARM_UP_DAYS
from epf_pipeline.markets.series import OTHERS_PRICES
from epf_pipeline.methods.interface import Method, Retrain

MIN_DAYS = WARM_UP_DAYS + 14


class OnPredictors(Method):
    """A method that learns from the shared predictors of a calibration window."""

    version = 4
    predicts_from_history = True
    # The days before a young input count in full, with its mean in its place. Weighing them less did worse.
    young_input_days = 21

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
        """Others' prices are left to the ensemble's last stage, so that a morning without them costs no refit."""
        return tuple(name for name in lags if name not in OTHERS_PRICES) if self.use_inputs else ()

    def calibration(self, history: History) -> tuple[dict[str, float], Predictors, Singles]:
        """The units of the inputs, which the model must keep, and the predictors and targets of the observed days."""
        observed = history.observed[WARM_UP_DAYS:]
        if not observed.any():
            raise MissingDataError(f"No day from {history.first_day} on has both its prices and a week before it.")
        spreads = input_spreads(history)
        predictors = window_predictors(history, spreads, self.level_span).take(observed)
        return spreads, predictors, predictors.z(history.prices[WARM_UP_DAYS:][observed]).astype(np.float32)

    def lessons(self, history: History, spreads: dict[str, float], after: int) -> Iterator[tuple[Predictors, Singles]]:
        """The predictors and the (1, 24) target of each observed day after the ordinal `after`."""
        first = max(after + 1 - history.first_day.toordinal(), WARM_UP_DAYS)
        for row in range(first, len(history)):
            if history.observed[row]:
                predictors = day_predictors(history, spreads, self.level_span, row)
                yield predictors, predictors.z(history.prices[row : row + 1]).astype(np.float32)

    def delivery_day(self, history: History, spreads: dict[str, float]) -> Predictors:
        return day_predictors(history, spreads, self.level_span, len(history))


class Member(OnPredictors):
    retrain: Retrain = "quarterly"
    half_life: float = Field(default=1500, ge=28)
    """A day of this age, in days, counts half."""


def recency(days: NDArray[np.int64], half_life: float) -> NDArray[Any]:
    """A weight for each of the ascending ordinals `days`, 1 for the last."""
    return np.maximum(0.5 ** ((days[-1] - days) / half_life), 1e-4).astype(np.float32)
