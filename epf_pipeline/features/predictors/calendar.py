"""How far a day is a day of rest, what else the calendar says about it, and how earlier days compare."""

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.windows import (
    fading_mean,
)

_SLACK_DAYS = np.array([358, 364, 7, 225, 240])
"""Christmas, New Year's Eve, the return to work, mid-August and late August, as days of the year."""

_SLACK_WIDTHS = np.array([2, 2, 4, 8, 6])
"""How many days each of them reaches to either side."""

_SATURDAY, _YEAR_END, _BRIDGE_DAY = 0.6, 0.5, 0.4
"""How far each is a day of rest, between a workday's 0 and a Sunday's 1. Tuned."""

_UNLIKENESS = 6
"""A workday's weight among the days like a Sunday is e to the minus this, which is next to nothing."""

_EFFECT_FADING_DAYS, _SHAPE_FADING_DAYS, _RECENT_FADING_DAYS = 20, 10, 2.5
"""The effect of a day of rest changes slowly, a day's shape faster, and the level fastest. Tuned."""


def add_kind_of_day(to: Predictors, z: Floats, rest: Floats, rest_before: Floats) -> None:
    """Recent prices as they would have been on a day of tomorrow's kind."""
    effect = rest_effect(z, rest_before)
    as_today = z[:, :14] + effect[:, None] * (rest[:, None] - rest_before[:, :14])[:, :, None]
    shapes = z[:, :28] - z[:, :28].mean(axis=2, keepdims=True)
    weights = likeness(rest, rest_before[:, :28], fading_days=_SHAPE_FADING_DAYS)
    shape = (weights * shapes).sum(axis=1, keepdims=True)
    for _ in range(3):  # reweighting moves the mean towards the median
        shape = np.average(shapes, axis=1, weights=weights / (np.abs(shapes - shape) + 0.1), keepdims=True)
    to.profiles.update(yesterday_as_today=as_today[:, 0], usual_shape=shape[:, 0])
    to.details.update(
        rest_effect=effect,
        recent_as_today=fading_mean(as_today, _RECENT_FADING_DAYS),
        week_as_today=np.median(as_today[:, :7], axis=1),
        shape_spread=2 * (weights * np.abs(shapes - shape)).sum(axis=1),
    )


def rest_degree(history: History) -> Floats:
    """(n + 1,): 0 on a workday, 1 on a Sunday or holiday."""
    weekday = history.weekday
    kinds = [
        history.holiday | (weekday == 6),
        _SATURDAY * (weekday == 5),
        _YEAR_END * _year_end(history),
        _BRIDGE_DAY * _bridge(history),
    ]
    return np.max(kinds, axis=0)


def calendar_context(history: History, rest: Floats, rows: NDArray[np.int64]) -> dict[str, Floats]:
    """(rows, columns) each. Every row needs a week before it."""
    weekday, eve, day_of_year = history.weekday[rows], history.before_holiday[rows], history.day_of_year[rows]
    last_week = rows[:, None] - np.arange(1, 8)
    lost_workday = history.holiday & (history.weekday < 5)
    flags = [lost_workday[rows], lost_workday[rows - 1], eve, _bridge(history)[rows], _year_end(history)[rows]]
    today, tomorrow = rest[rows], np.maximum(eve | (weekday == 5), _SATURDAY * (weekday == 4))
    season = 2 * np.pi * day_of_year / 365.25
    from_slack = (day_of_year[:, None] - _SLACK_DAYS + 182) % 365 - 182
    return {
        "weekday": np.column_stack([np.eye(7)[weekday], weekday * (weekday < 5) / 4]),
        "rest": np.column_stack([rest[rows[:, None] - np.array([0, 1, 2, 7])], tomorrow, today > 0]),
        "rest_change": np.column_stack([today - rest[rows - 1], today - rest[last_week].mean(axis=1)]),
        "holiday": np.column_stack([*flags, lost_workday[last_week].sum(axis=1) / 2]),
        "season": np.column_stack([np.cos(season), np.sin(season), np.cos(2 * season), np.sin(2 * season)]),
        "slack": np.exp(-((from_slack / _SLACK_WIDTHS) ** 2) / 2),
    }


def likeness(rest: Floats, rest_before: Floats, fading_days: float = 4) -> Floats:
    """(n, days, 1) weights that sum to 1 and favour recent days of the same kind: workday, Saturday, day of rest."""
    weights = np.exp(-np.arange(rest_before.shape[1]) / fading_days - _UNLIKENESS * np.abs(rest_before - rest[:, None]))
    return (weights / weights.sum(axis=1, keepdims=True))[:, :, None]


def rest_effect(prices: Floats, rest: Floats) -> Floats:
    """(n, 24): the slope of each hour's (n, days, 24) prices on the (n, days) degree of rest, both newest first."""
    weights = np.exp(-np.arange(rest.shape[1]) / _EFFECT_FADING_DAYS)
    centred = rest - np.average(rest, axis=1, weights=weights, keepdims=True)
    return np.einsum("nd,ndh->nh", centred * weights, prices) / (centred**2 @ weights + 1e-9)[:, None]


def _bridge(history: History) -> NDArray[np.bool_]:
    after_holiday = np.append(False, history.holiday[:-1])
    between = ((history.weekday == 0) & history.before_holiday) | ((history.weekday == 4) & after_holiday)
    return between & ~history.holiday


def _year_end(history: History) -> NDArray[np.bool_]:
    return (history.day_of_year >= 357) | (history.day_of_year < 2)
