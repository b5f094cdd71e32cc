"""How far a day is a day of rest, what else the calendar says about it, and how earlier days compare."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.features.predictors.columns import Draft
from epf_pipeline.features.predictors.excerpt import Dates
from epf_pipeline.features.predictors.windows import (
    HOURS,
    LOOK_BACK_DAYS,
    fading,
    mean,
    median,
    newest_first,
    side_by_side,
    weighted,
)

_SLACK_DAYS = np.array([358, 364, 7, 225, 240])
"""Christmas, New Year's Eve, the return to work, mid-August and late August, as days of the year."""

_SLACK_WIDTHS = np.array([2, 2, 4, 8, 6])
"""How many days each of them reaches to either side."""

_SATURDAY, _YEAR_END, _BRIDGE_DAY = 0.6, 0.5, 0.4
"""How far each is a day of rest, between a workday's 0 and a Sunday's 1. Tuned."""

_UNLIKENESS = 6
"""A workday's weight among the days like a Sunday is e to the minus this, which is next to nothing."""

_EFFECT_FADING_DAYS, _SHAPE_FADING_DAYS, _LIKE_FADING_DAYS, _RECENT_FADING_DAYS = 20, 10, 4, 2.5
"""The effect of a day of rest changes slowly, a day's shape faster, and the level fastest. Tuned."""

_KEPT_CALENDARS = 16
"""Tomorrow's outlook covers six of the days of today's."""


@dataclass(frozen=True)
class Calendar:
    """What follows from the dates of `n` delivery days alone. Weights are for the days before each, newest first."""

    kinds: Floats
    """(n, 1 + days, 3), the day itself first: the degree of rest, 1 on Saturday, and the rest of the day before."""
    like_today: Floats
    """(n, 21) weights."""
    like_yesterday: Floats
    """(n, 20) weights, from the day before yesterday on."""
    like_in_shape: Floats
    """(n, 28) weights."""
    rest_slope: Floats
    """(n, days) weights that give the slope of a price on the degree of rest."""
    details: dict[str, Floats]
    context: Floats
    """(n, columns)"""


@lru_cache(_KEPT_CALENDARS)
def calendar_of(dates: Dates) -> Calendar:
    weekday = np.frombuffer(dates.weekdays, np.uint8).astype(np.int64)
    holiday, eve = np.frombuffer(dates.holidays, bool), np.frombuffer(dates.eves, bool)
    day_of_year = _days_of_year(dates.first - LOOK_BACK_DAYS, len(weekday))
    after_holiday = np.concatenate([[False], holiday[:-1]])
    bridge = (((weekday == 0) & eve) | ((weekday == 4) & after_holiday)) & ~holiday
    year_end = (day_of_year >= 357) | (day_of_year < 2)
    saturday = weekday == 5
    rest = np.max([holiday | (weekday == 6), _SATURDAY * saturday, _YEAR_END * year_end, _BRIDGE_DAY * bridge], axis=0)

    kinds = newest_first(side_by_side(rest, saturday, np.concatenate([[0], rest[:-1]])), 1 + LOOK_BACK_DAYS)
    rests = kinds[:, :, 0]
    lost_workdays = newest_first(holiday & (weekday < 5), 1 + LOOK_BACK_DAYS)
    own = slice(LOOK_BACK_DAYS, None)
    context = [
        _week(weekday[own], rests, eve[own]),
        side_by_side(*lost_workdays.T[:2], eve[own], bridge[own], year_end[own], lost_workdays[:, 1:8].sum(axis=1) / 2),
        _season(day_of_year[own]),
    ]
    hours = HOURS[None].repeat(len(kinds), axis=0)
    return Calendar(
        kinds,
        like_today=_likeness(rests[:, :22], _LIKE_FADING_DAYS),
        like_yesterday=_likeness(rests[:, 1:22], _LIKE_FADING_DAYS),
        like_in_shape=_likeness(rests[:, :29], _SHAPE_FADING_DAYS),
        rest_slope=slope_weights(rests[:, 1:]),
        details={"hour": hours / 12, "hour_cos": np.cos(hours * np.pi / 12)},
        context=np.concatenate(context, axis=1),
    )


def add_kind_of_day(to: Draft, z: Floats, calendar: Calendar) -> None:
    """Recent prices as they would have been on a day of tomorrow's kind."""
    effect, rests = weighted(calendar.rest_slope, z), calendar.kinds[:, :, :1]
    as_today = z[:, :14] + effect[:, None] * (rests[:, :1] - rests[:, 1:15])
    shapes = z[:, :28] - mean(z[:, :28])[:, :, None]
    shape = weighted(calendar.like_in_shape, shapes)
    for _ in range(3):  # reweighting moves the mean towards the median
        closeness = 1 / (np.abs(shapes - shape[:, None]) + 0.1)
        shape = weighted(calendar.like_in_shape, closeness * shapes) / weighted(calendar.like_in_shape, closeness)
    to.profiles.update(yesterday_as_today=as_today[:, 0], usual_shape=shape)
    to.details.update(
        rest_effect=effect,
        recent_as_today=weighted(fading(14, _RECENT_FADING_DAYS), as_today),
        week_as_today=median(as_today[:, :7].mT),
        shape_spread=2 * weighted(calendar.like_in_shape, np.abs(shapes - shape[:, None])),
    )


def slope_weights(rest: Floats) -> Floats:
    """(n, days) weights whose sum over prices is their slope on the (n, days) degree of rest, newest first."""
    weights = fading(rest.shape[1], _EFFECT_FADING_DAYS)
    centred = rest - (rest @ weights)[:, None]
    return centred * weights / (centred**2 @ weights + 1e-9)[:, None]


def _likeness(rests: Floats, fading_days: float) -> Floats:
    """For (n, 1 + days): (n, days) weights that sum to 1 and favour recent days of the same kind as the first."""
    weights = fading(rests.shape[1] - 1, fading_days) * np.exp(-_UNLIKENESS * np.abs(rests[:, 1:] - rests[:, :1]))
    return weights / weights.sum(axis=1, keepdims=True)


def _week(weekday: Integers, rests: Floats, eve: Flags) -> Floats:
    today, yesterday = rests[:, 0], rests[:, 1]
    tomorrow = np.maximum(eve | (weekday == 5), _SATURDAY * (weekday == 4))
    return side_by_side(
        *(weekday == np.arange(7)[:, None]),
        weekday * (weekday < 5) / 4,
        *(today, yesterday, rests[:, 2], rests[:, 7], tomorrow, today > 0),
        *(today - yesterday, today - mean(rests[:, 1:8])),
    )


def _season(day_of_year: Integers) -> Floats:
    angles = 2 * np.pi * day_of_year[:, None] / 365.25 * (1, 2)
    from_slack = (day_of_year[:, None] - _SLACK_DAYS + 182) % 365 - 182
    return np.concatenate([np.cos(angles), np.sin(angles), np.exp(-((from_slack / _SLACK_WIDTHS) ** 2) / 2)], axis=1)


def _days_of_year(first: int, count: int) -> Integers:
    """Of `count` days from the ordinal `first` on; 1 January is 0."""
    days = np.datetime64(date.fromordinal(first)) + np.arange(count).astype("timedelta64[D]")
    return (days - days.astype("datetime64[Y]")).astype(np.int64)
