"""What the ensemble's members have in common: a calibration window, the shared predictors, and a refit policy."""

from pydantic import Field

from epf_pipeline.features.predictors import WARM_UP_DAYS
from epf_pipeline.methods.interface import Method, Retrain

NEWEST_DAYS = 8
"""How far back an update looks for days that it has not learned yet: a measured target arrives late."""


class Member(Method):
    retrain: Retrain = "quarterly"
    window: int = Field(default=1456, ge=28, le=3660)
    """The calibration window, in days."""
    use_inputs: bool = True
    """False forecasts from prices and the calendar alone."""

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return WARM_UP_DAYS + 14

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(lags) if self.use_inputs else ()
