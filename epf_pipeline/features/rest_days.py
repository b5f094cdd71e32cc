"""How far a day is a day of rest, what else the calendar says about it, and how earlier days compare."""

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import Floats

_SLACK_DAYS = np.array([358, 364, 7, 225, 240])
"""Christmas, New Year's Eve, the return to work, mid-August and late August, as days of the year."""

_SLACK_WIDTHS = np.array([2, 2, 4, 8, 6])


def rest_degree(history: History) -> Floats:
    """(n + 1,): 0 on a workday, 1 on a Sunday or holiday."""
    weekday = history.weekday
    kinds = [history.holiday | (weekday == 6), 0.6 * (weekday == 5), 0.5 * _year_end(history), 0.4 * _bridge(history)]
    return np.max(kinds, axis=0)


def calendar_context(history: History, rest: Floats, rows: NDArray[np.int64]) -> dict[str, Floats]:
    """(rows, columns) each. Every row needs a week before it."""
    weekday, eve, day_of_year = history.weekday[rows], history.before_holiday[rows], history.day_of_year[rows]
    last_week = rows[:, None] - np.arange(1, 8)
    lost_workday = history.holiday & (history.weekday < 5)
    flags = [lost_workday[rows], lost_workday[rows - 1], eve, _bridge(history)[rows], _year_end(history)[rows]]
    today, tomorrow = rest[rows], np.maximum(eve | (weekday == 5), 0.6 * (weekday == 4))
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
    weights = np.exp(-np.arange(rest_before.shape[1]) / fading_days - 6 * np.abs(rest_before - rest[:, None]))
    return (weights / weights.sum(axis=1, keepdims=True))[:, :, None]


def rest_effect(prices: Floats, rest: Floats) -> Floats:
    """(n, 24): the slope of each hour's (n, days, 24) prices on the (n, days) degree of rest, both newest first."""
    weights = np.exp(-np.arange(rest.shape[1]) / 20)
    centred = rest - np.average(rest, axis=1, weights=weights, keepdims=True)
    return np.einsum("nd,ndh->nh", centred * weights, prices) / (centred**2 @ weights + 1e-9)[:, None]


def _bridge(history: History) -> NDArray[np.bool_]:
    after_holiday = np.append(False, history.holiday[:-1])
    between = ((history.weekday == 0) & history.before_holiday) | ((history.weekday == 4) & after_holiday)
    return between & ~history.holiday


def _year_end(history: History) -> NDArray[np.bool_]:
    return (history.day_of_year >= 357) | (history.day_of_year < 2)
