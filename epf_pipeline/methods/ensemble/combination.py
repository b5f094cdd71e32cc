"""The default forecast: a weighted mean of other methods' forecasts, with quantiles and quarter-hours."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, field_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.ensemble.bounds import bounded, within_middle
from epf_pipeline.methods.ensemble.direct import DirectModel
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.members_quantiles import with_members_quantiles
from epf_pipeline.methods.ensemble.others_prices import carried_over, with_others_prices
from epf_pipeline.methods.ensemble.plateaus import Plateaus
from epf_pipeline.methods.ensemble.quantiles import ERROR_DAYS, uncertainty
from epf_pipeline.methods.ensemble.quarter_hour_bands import quarter_hour_bands
from epf_pipeline.methods.ensemble.quarter_hours import QuarterShape
from epf_pipeline.methods.interface import Entry, Forecast, Method
from epf_pipeline.methods.learned.member import MIN_DAYS

_SKILL_HALF_LIFE = 90
_BIAS_HALF_LIFE = 2
_USUAL_ERROR_HALF_LIFE = 14
_PRIOR_DAYS = 5
"""Each member starts as if it had been average for so many days, so that one lucky day does not decide."""

_PLATEAU_WIDTH, _PLATEAU_HALF_LIFE = 0.25, 5
"""A forecast moves to the mean of the last days' prices that lie within about so many usual errors of it."""

_PLATEAU_KEPT_PER_DAY = 0.88
"""Each further day ahead keeps this share of that move. All three were chosen on seven zones in 2023 and 2024."""


class Ensemble(Method):
    """Learns nothing at an anchor: weights and correction come from the members' errors in the days handed over."""

    version = 7
    reads_quarter_hours = True
    young_input_days = 14

    members: tuple[str, ...] = Field(default=("kernel_ridge", "kernel_ridge_day", "dnn"), min_length=1)
    selectivity: float = Field(default=12, ge=0, le=50)
    """A member's weight is its recent relative error to the power of minus this. Zero weighs all alike."""
    bias_correction: float = Field(default=0.12, ge=0, le=1)
    """The share of each hour's mean error of the last few days that is expected to return."""
    plateau_pull: float = Field(default=1, ge=0, le=1)
    """How far a forecast moves towards the nearby levels at which prices have gathered of late, such as zero."""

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

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        return tuple(name for name, lag in lags.items() if lag == 0)

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Forecast:
        first = Lead.first(history)
        points = self.combined(first)
        points += self.plateau_pull * _plateaus(points, first).pull(points)
        return self._finished(points, first, QuarterShape.of(first))

    def predict_later(self, model: None, history: History) -> Iterator[Forecast]:
        first = Lead.first(history)
        direct, shape, plain = DirectModel(first), QuarterShape.of(first), self.combined(first)
        plateaus, moved = _plateaus(plain, first), np.nan_to_num(_with_others(plain, first)[0] - plain)
        for lead in first.later():
            points = direct.corrected(self.combined(lead), lead) + carried_over(moved, lead.days_ahead)
            points += self.plateau_pull * _PLATEAU_KEPT_PER_DAY ** (lead.days_ahead - 1) * plateaus.pull(points)
            yield self._finished(points, lead, shape)

    def combined(self, lead: Lead) -> Floats:
        """(n + 1, 24): each row's forecast from the errors known by then; NaN where no member has one."""
        forecasts = np.stack([lead.members[name] for name in self.members], axis=1)
        if np.isnan(forecasts[-1]).any(axis=1).all():
            day = lead.history.day + (lead.days_ahead - 1) * DAY
            raise MissingDataError(f"No member ({', '.join(self.members)}) has a forecast for {day}.")

        mean = _weighted_mean(forecasts, self._weights(forecasts, lead)[:, :, None])
        if lead.days_ahead > 1:
            return mean

        cap = 2 * lead.usual_error(mean, _USUAL_ERROR_HALF_LIFE)
        errors = np.clip(lead.actual - mean, -cap, cap)
        return mean + self.bias_correction * lead.so_far(errors, _BIAS_HALF_LIFE, prior_days=1)

    def _weights(self, forecasts: Floats, lead: Lead) -> Floats:
        """(n + 1, members) for their (n + 1, members, 24) forecasts."""
        losses = np.abs(forecasts - lead.actual[:, None]).mean(axis=2) + 1e-9
        relative = losses / _weighted_mean(losses, np.ones_like(losses))[:, None]
        return (1 + lead.so_far(relative - 1, _SKILL_HALF_LIFE, _PRIOR_DAYS)) ** -self.selectivity

    def _members_quantiles(self, lead: Lead) -> list[tuple[float, Floats]]:
        """For each member that has quantiles for the day: its share of the forecast, and its (24, 7) bands."""
        bands = {name: days[lead.days_ahead - 1] for name, days in lead.history.member_bands.items()}
        if not (known := [name for name in self.members if name in bands and np.isfinite(bands[name]).all()]):
            return []
        forecasts = np.stack([lead.members[name] for name in self.members], axis=1)
        weights = self._weights(forecasts, lead)[-1] * np.isfinite(forecasts[-1]).all(axis=1)
        return [(weights[self.members.index(name)] / weights.sum(), bands[name]) for name in known]

    def _finished(self, points: Floats, lead: Lead, shape: QuarterShape | None) -> Forecast:
        """The last of the `points` with others' prices, its quarter-hours and, given errors enough, its intervals."""
        points, factors = _with_others(points, lead)
        hourly, doubt = points[-1], uncertainty(points, lead, factors)
        if doubt is None:
            return bounded(Forecast(hourly, quarter_hours=shape.split(hourly, lead) if shape else None), lead.history)
        quantiles = doubt.quantiles()
        hourly = hourly + self.plateau_pull * (within_middle(doubt.as_prices(hourly), quantiles) - hourly)
        forecast = Forecast(
            hourly,
            quantiles=quantiles,
            quarter_hours=shape.split(hourly, lead) if shape else None,
            quarter_hour_bands=quarter_hour_bands(shape, doubt) if shape else None,
            negative_chance=doubt.negative_chance(),
            block_bands=doubt.block_bands(),
        )
        return bounded(with_members_quantiles(forecast, self._members_quantiles(lead)), lead.history)


def _plateaus(points: Floats, first: Lead) -> Plateaus:
    """They serve every lead, since a row's gate closure is the same in each."""
    width = _PLATEAU_WIDTH * first.usual_error(points, _USUAL_ERROR_HALF_LIFE)[-1, 0]
    return Plateaus(first, width, _PLATEAU_HALF_LIFE)


def _with_others(points: Floats, lead: Lead) -> tuple[Floats, Floats]:
    """As `with_others_prices`, for each series that has the day. Without it, the past is judged without it too."""
    factors = np.ones((len(points), 1))
    for theirs in reversed(lead.others_prices.values()):  # an auction's result has the last word
        if np.isfinite(theirs[-1]).all():
            points, factor = with_others_prices(points, theirs, lead)
            factors *= factor
    return points, factors


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Along axis 1, over the values that are not NaN; NaN where all are."""
    known = ~np.isnan(values)
    total = (weights * known).sum(axis=1)
    return (weights * np.where(known, values, 0)).sum(axis=1) / np.where(total > 0, total, np.nan)


METHODS = {
    "ensemble": Entry(
        Ensemble(), "The default forecast: its members weighted by recent skill, with 99 quantiles and quarter-hours."
    )
}
