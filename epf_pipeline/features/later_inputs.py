"""What to expect of an input on the days after the delivery day.

Without an issue, that is the usual for the weekday and hour, plus as much of the newest day's departure from it as
has lasted that long before: all of it for a fuel price, little for the wind. An issue pulls the value its way, as
far as the past issues of the same lead have deserved, and less the bias that they have shown.
"""

import numpy as np

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.features.history import History

LEARNING_DAYS = 120

_USUAL_HALF_LIFE = 14
"""Long enough to average out the weather, and short enough to follow the season."""

_RIDGE_DAYS = 3
"""Days of evidence that a departure from the usual does not last."""

_TRUST_LOST_PER_DAY = (0.04, 0.12)
"""Until it has a record, an issue is trusted like a weather forecast: in a day's level, and less in its course."""

_PRIOR_DAYS = 10
"""That assumption, and the one that issues have no bias, count as so many days."""

_RECORD_HALF_LIFE = 30
"""A source's bias and skill change with the season, and when it changes its model."""

_SUNDAY = 6
_TINY = 1e-12


def expected_input(history: History, name: str) -> Floats:
    """(m, k, 24): an input's next k rows, as expected on each of the newest m <= `LEARNING_DAYS` + 1 days.

    The last of them belongs to the delivery day, and holds a row for each day of `history.later`.
    """
    later = history.later
    assert later is not None
    values = history.real_input(name)[-LEARNING_DAYS - 1 :]
    if np.isnan(values).all():
        values = history.inputs[name][-LEARNING_DAYS - 1 :]
    ahead = np.arange(len(values))[:, None] + np.arange(1, len(later) + 1)
    came = np.vstack([values, np.full((len(later), 24), np.nan)])[ahead]
    came[: np.isnan(values[:, 0]).argmin()] = np.nan  # nothing was expected of a young input before it began

    weekdays = _weekdays(history, later.holiday, history.lags[name])[-len(values) - len(later) :]
    effects = _weekday_effects(values, weekdays[: len(values)])[weekdays]
    plain = values - effects[: len(values)]
    level = mean_so_far(plain, _USUAL_HALF_LIFE, delay=0)
    usual = level[:, None] + effects[ahead]
    # The limits keep the sun from shining at night, and the wind from falling below zero.
    lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    neutral = np.clip(usual + _lasting(np.nan_to_num(plain - level), came - usual), lowest, highest)
    if name not in later.inputs or np.isnan(issued := later.inputs[name][-len(values) :]).all():
        return neutral
    trusted = neutral + _trusted(issued - neutral, came - neutral)
    return np.clip(trusted, np.fmin(lowest, issued), np.fmax(highest, issued))


def _weekdays(history: History, later_holidays: Flags, lag: int) -> Integers:
    """(n + 1 + k,): the weekday whose values each row of an input holds. A holiday counts as a Sunday."""
    holiday = np.concatenate([np.zeros(lag, bool), history.holiday, later_holidays])
    rows = np.arange(len(holiday) - lag)
    return np.where(holiday[rows], _SUNDAY, (history.weekday[0] + rows - lag) % 7)


def _weekday_effects(values: Floats, weekdays: Integers) -> Floats:
    """(7, 24), shrunk by the share of their variance that chance explains, so that the weather has none."""
    whole_weeks = np.convolve(np.isnan(values[:, 0]), np.ones(7))[6 : len(values)] == 0
    if whole_weeks.sum() <= 7:
        return np.zeros((7, 24))
    totals = np.cumsum(np.vstack([np.zeros(24), np.nan_to_num(values)]), axis=0)
    over_week = (values[3:-3] - (totals[7:] - totals[:-7]) / 7)[whole_weeks]
    on_weekday = (weekdays[3:-3][whole_weeks] == np.arange(7)[:, None]).astype(float)
    effects = on_weekday @ over_week / np.maximum(on_weekday.sum(axis=1, keepdims=True), 1)
    by_chance = 7 * np.mean((over_week - on_weekday.T @ effects) ** 2) / (len(over_week) - 7)
    return effects * max(0.0, 1 - by_chance / (np.mean(effects**2) + _TINY))


def _lasting(departures: Floats, came: Floats) -> Floats:
    """(m, k, 24): a ridge regression for each lead, of what `came` (m, k, 24) on the (m, 24) departures before it.

    Its columns are the departure in the same hour and in the day's last hour, which is the freshest.
    """
    x = np.stack([departures, np.broadcast_to(departures[:, -1:], departures.shape)], axis=1)
    known = ~np.isnan(came[:, :, 0])
    grams = x @ x.mT
    ridge = (_RIDGE_DAYS * grams[:, 0, 0].mean() + _TINY) * np.eye(2)
    moments = (np.where(known[:, :, None], came, 0) @ x.mT).sum(axis=0)
    slopes = np.linalg.solve(np.tensordot(known.T, grams, axes=1) + ridge, moments[:, :, None])[:, :, 0]
    return slopes @ x


def _trusted(promised: Floats, came: Floats) -> Floats:
    """How much to believe of what issues `promised` beyond the neutral value, given what `came`. All are (m, k, 24).

    A day's level and its course are trusted apart: an issue knows that a storm comes before it knows the hour.
    """
    known = ~np.isnan(promised + came)
    weights = known * np.exp2(-np.arange(len(came))[::-1] / _RECORD_HALF_LIFE)[:, None, None]
    days = weights.sum(axis=0)
    unbiased = promised - (weights * np.nan_to_num(promised - came)).sum(axis=0) / (days + _PRIOR_DAYS)

    # A change of level moves each hour as much as that hour varies, and so leaves the sun's nights alone.
    spread = np.sqrt((np.nan_to_num(came) ** 2).mean(axis=(0, 1)))
    evidence, later = days.mean(axis=1), np.arange(1, len(days) + 1)
    trusted = np.zeros(promised.shape)
    parts = _level_and_course(unbiased, spread), _level_and_course(came, spread)
    for x, y, lost_per_day in zip(*parts, _TRUST_LOST_PER_DAY, strict=True):
        slope = np.clip((weights * x * y).sum(axis=(0, 2)) / ((weights * x * x).sum(axis=(0, 2)) + _TINY), 0, 1)
        trust = (evidence * slope + _PRIOR_DAYS * (1 - lost_per_day * later)) / (evidence + _PRIOR_DAYS)
        trusted += trust[:, None] * x
    return trusted


def _level_and_course(values: Floats, profile: Floats) -> tuple[Floats, Floats]:
    """The multiple of the (24,) `profile` that fits each of the (m, k, 24) days best, and the rest. NaN becomes 0."""
    known, filled = ~np.isnan(values), np.nan_to_num(values)
    level = known * profile * (filled @ profile / (known @ profile**2 + _TINY))[..., None]
    return level, filled - level
