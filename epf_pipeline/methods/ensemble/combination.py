"""The default forecast: a weighted mean of other methods' forecasts, with quantiles and quarter-hours."""

import numpy as np
from pydantic import Field, field_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.methods.ensemble.quantiles import ERROR_DAYS, forecast_quantiles
from epf_pipeline.methods.ensemble.quarter_hours import split_hours
from epf_pipeline.methods.interface import Entry, Forecast, Method
from epf_pipeline.methods.learned.member import MIN_DAYS

_SKILL_HALF_LIFE = 90
_BIAS_HALF_LIFE = 2
_USUAL_ERROR_HALF_LIFE = 14
_PRIOR_DAYS = 5
"""Each member starts as if it had been average for so many days, so that one lucky day does not decide."""


class Ensemble(Method):
    """Learns nothing at an anchor: weights and correction come from the members' errors in the days handed over."""

    version = 2
    reads_quarter_hours = True

    members: tuple[str, ...] = Field(default=("kernel_ridge", "kernel_ridge_day", "dnn"), min_length=1)
    selectivity: float = Field(default=12, ge=0, le=50)
    """A member's weight is its recent relative error to the power of minus this. Zero weighs all alike."""
    bias_correction: float = Field(default=0.12, ge=0, le=1)
    """The share of each hour's mean error of the last few days that is expected to return."""

    @field_validator("members")
    @classmethod
    def _each_once(cls, members: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(members)) < len(members):
            raise ValueError("name each member once")
        return members

    @property
    def memory(self) -> int:
        return ERROR_DAYS

    @property
    def min_days(self) -> int:
        return MIN_DAYS

    @property
    def member_names(self) -> tuple[str, ...]:
        return self.members

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Forecast:
        points = self.combined(history)
        if np.isnan(points[-1]).any():
            raise MissingDataError(f"No member ({', '.join(self.members)}) has a forecast for {history.day}.")
        return Forecast(points[-1], forecast_quantiles(points, history), split_hours(points[-1], history))

    def combined(self, history: History) -> Floats:
        """(n + 1, 24): each day's forecast from the errors before that day; NaN where no member has one."""
        forecasts = np.stack([history.members[name] for name in self.members], axis=1)
        actual = np.where(history.observed[:, None], history.prices, np.nan)

        losses = np.abs(forecasts[:-1] - actual[:, None]).mean(axis=2) + 1e-9
        relative = losses / _weighted_mean(losses, np.ones_like(losses))[:, None]
        weights = (1 + _mean_so_far(relative - 1, _SKILL_HALF_LIFE, _PRIOR_DAYS)) ** -self.selectivity
        mean = _weighted_mean(forecasts, weights[:, :, None])

        errors = actual - mean[:-1]
        cap = 2 * _mean_so_far(np.abs(errors).mean(axis=1, keepdims=True), _USUAL_ERROR_HALF_LIFE)[:-1]
        return mean + self.bias_correction * _mean_so_far(np.clip(errors, -cap, cap), _BIAS_HALF_LIFE, prior_days=1)


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Along axis 1, over the values that are not NaN; NaN where all are."""
    total = (weights * ~np.isnan(values)).sum(axis=1)
    return np.nansum(weights * values, axis=1) / np.where(total > 0, total, np.nan)


def _mean_so_far(values: Floats, half_life: float, prior_days: float = 1e-9) -> Floats:
    """(n + 1, k) for (n, k): row i is the fading mean of the rows before i and `prior_days` zeros, without NaN."""
    age = np.arange(len(values) + 1)[:, None] - np.arange(1, len(values) + 1)
    fading = np.where(age >= 0, 0.5 ** (np.abs(age) / half_life), 0)
    return fading @ np.nan_to_num(values) / (fading @ ~np.isnan(values) + prior_days)


METHODS = {
    "ensemble": Entry(
        Ensemble(), "The default forecast: its members weighted by recent skill, with 99 quantiles and quarter-hours."
    )
}
