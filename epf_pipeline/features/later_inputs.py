"""What to expect of an input on the days after the delivery day.

Without an issue, that is the usual for the weekday and hour, plus as much of the newest day's departure from it as
has lasted that long before: all of it for a fuel price, little for the wind. An issue pulls the value its way, as
far as the past issues of the same lead have deserved.
"""

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.features.history import History

LEARNING_DAYS = 120

_USUAL_HALF_LIFE = 14
"""Long enough to average out the weather, and short enough to follow the season."""

_RIDGE_DAYS = 3
"""Days of evidence that a departure from the usual does not last."""

_TRUST_LOST_PER_DAY, _TRUST_PRIOR_DAYS = 0.1, 5
"""Until its own record says otherwise, an issue is trusted like a weather forecast, which fades over ten days."""

_SUNDAY = 6
_TINY = 1e-12


def expected_input(history: History, name: str) -> Floats:
    """(k, 24): the rows of an input that follow those of `history`, one for each day of `history.later`."""
    later = history.later
    assert later is not None
    values = history.real_input(name)[-LEARNING_DAYS - 1 :]
    if np.isnan(values).all():
        values = history.inputs[name][-LEARNING_DAYS - 1 :]
    rows = len(values)
    ahead = np.arange(rows)[:, None] + np.arange(1, len(later) + 1)

    weekdays = _weekdays(history, later.holiday, history.lags[name])[-rows - len(later) :]
    week = _weekday_effects(values, weekdays[:rows])[weekdays]
    plain = values - week[:rows]
    usual = mean_so_far(plain, _USUAL_HALF_LIFE, delay=0)
    came = np.vstack([plain, np.full((len(later), 24), np.nan)])[ahead] - usual[:, None]
    came[: np.isnan(values[:, 0]).argmin()] = np.nan  # before a young input began, nothing was usual

    expected = _lasting(np.nan_to_num(plain - usual), came)
    neutral = usual[-1] + week[rows:] + expected[-1]
    # Sun is never expected at night, nor wind below zero.
    neutral = neutral.clip(np.nanmin(values, axis=0), np.nanmax(values, axis=0))
    if name not in later.inputs:
        return neutral
    issued = later.inputs[name][-rows:]
    trust = _trust(issued - usual[:, None] - week[ahead] - expected, came - expected)
    return neutral + trust[:, None] * np.nan_to_num(issued[-1] - neutral)


def _weekdays(history: History, later_holidays: NDArray[np.bool_], lag: int) -> NDArray[np.int64]:
    """(n + 1 + k,): the weekday whose values each row of an input holds. A holiday counts as a Sunday."""
    holiday = np.concatenate([np.zeros(lag, bool), history.holiday, later_holidays])
    rows = np.arange(len(holiday) - lag)
    return np.where(holiday[rows], _SUNDAY, (history.weekday[0] + rows - lag) % 7)


def _weekday_effects(values: Floats, weekdays: NDArray[np.int64]) -> Floats:
    """(7, 24), shrunk by the share of their variance that chance explains, so that the weather has none."""
    totals = np.cumsum(np.vstack([np.zeros(24), np.nan_to_num(values)]), axis=0)
    whole_weeks = np.convolve(np.isnan(values[:, 0]), np.ones(7))[6 : len(values)] == 0
    if whole_weeks.sum() <= 7:
        return np.zeros((7, 24))
    over_week = (values[3:-3] - (totals[7:] - totals[:-7]) / 7)[whole_weeks]
    on_weekday = (weekdays[3:-3][whole_weeks] == np.arange(7)[:, None]).astype(float)
    effects = on_weekday @ over_week / np.maximum(on_weekday.sum(axis=1, keepdims=True), 1)
    by_chance = 7 * np.mean((over_week - on_weekday.T @ effects) ** 2) / (len(over_week) - 7)
    return effects * max(0.0, 1 - by_chance / (np.mean(effects**2) + _TINY))


def _lasting(departures: Floats, came: Floats) -> Floats:
    """(n, k, 24): a ridge regression for each lead, of what `came` (n, k, 24) on the (n, 24) departures before it.

    Its columns are the departure in the same hour and in the day's last hour, which is the freshest.
    """
    x = np.stack([departures, np.broadcast_to(departures[:, -1:], departures.shape)], axis=1)
    known = ~np.isnan(came[:, :, 0])
    grams = x @ x.mT
    ridge = (_RIDGE_DAYS * grams[:, 0, 0].mean() + _TINY) * np.eye(2)
    moments = (np.nan_to_num(came) @ x.mT).sum(axis=0)
    slopes = np.linalg.solve(np.tensordot(known.T, grams, axes=1) + ridge, moments[:, :, None])[:, :, 0]
    return slopes @ x


def _trust(promised: Floats, came: Floats) -> Floats:
    """(k,): the share of what the issues of each lead added to the neutral value that then came, from (n, k, 24)."""
    products = promised * came
    known = ~np.isnan(products)
    evidence = np.where(known, promised**2, 0).sum(axis=(0, 2))
    days = known.sum(axis=(0, 2)) / 24
    slope = (np.where(known, products, 0).sum(axis=(0, 2)) / (evidence + _TINY)).clip(0, 1)
    prior = 1 - _TRUST_LOST_PER_DAY * np.arange(1, len(days) + 1)
    return (days * slope + _TRUST_PRIOR_DAYS * prior) / (days + _TRUST_PRIOR_DAYS)
