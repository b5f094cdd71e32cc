"""The predictors that the ensemble's members share.

Each delivery day has its own level and scale, taken from the weeks before it, and the prices that it reads and
the prices to be forecast all become z = asinh((price - level) / scale). A calm day at 30 and a crisis day at 300
then teach the same lesson.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.features.history import History
from epf_pipeline.features.merit_order import analogue_prices, price_pressure
from epf_pipeline.markets.clock import Floats

Singles = NDArray[np.float32]
LevelSpan = Literal["week", "month"]

WARM_UP_DAYS = 7
"""The first days of a history lack their lags and get no predictors."""

LOOK_BACK_DAYS = 42
"""No predictor reads further back than this."""

_BEND = 1.5
"""z is linear up to about so many scales from the level, and logarithmic beyond."""

_Z_LIMIT = 6.0
_HOURS = np.arange(24)
_FADE_FROM_MIDNIGHT = np.exp(-_HOURS / 4)


@dataclass(frozen=True)
class Predictors:
    """A row for each of `n` consecutive days, the last of which is the delivery day."""

    days: NDArray[np.int64]
    """(n,): ordinals."""
    level: Floats
    """(n, 1), per MWh."""
    scale: Floats
    """(n, 1), per MWh."""
    prices: Floats
    """(n, 24): the day's own prices, which mean something only where `observed`."""
    observed: NDArray[np.bool_]
    """(n,)"""
    profiles: dict[str, Floats] = field(default_factory=dict)
    """(n, 24) each: the curves whose whole shape matters to every hour."""
    details: dict[str, Floats] = field(default_factory=dict)
    """(n, 24) each: what matters to its own hour only."""
    context: dict[str, Floats] = field(default_factory=dict)
    """(n, columns) each: what holds for the whole day."""

    def z(self, prices: Floats) -> Floats:
        """(n, ...) prices in the level and scale of their row."""
        shape = (-1,) + (1,) * (prices.ndim - 1)
        scaled = (prices - self.level.reshape(shape)) / (_BEND * self.scale.reshape(shape))
        return np.clip(_BEND * np.arcsinh(scaled), -_Z_LIMIT, _Z_LIMIT)

    def forecast(self, z: NDArray[Any]) -> Floats:
        """The delivery day's (24,) prices for its forecast `z`."""
        return self.level[-1] + _BEND * self.scale[-1] * np.sinh(np.clip(z, -_Z_LIMIT, _Z_LIMIT) / _BEND)

    @property
    def target(self) -> Singles:
        """(n, 24)"""
        return self.z(self.prices).astype(np.float32)

    def by_hour(self) -> Singles:
        """(n, 24, columns); the last `context_columns` are the same in every hour."""
        hourly = np.stack([*self.profiles.values(), *self.details.values()], axis=2, dtype=np.float32)
        daily = np.concatenate([*self.context.values()], axis=1, dtype=np.float32)
        return np.concatenate([hourly, np.broadcast_to(daily[:, None], (len(daily), 24, daily.shape[1]))], axis=2)

    @property
    def context_columns(self) -> int:
        return sum(values.shape[1] for values in self.context.values())


@dataclass(frozen=True)
class Standardiser:
    """Centres and scales the last axis as in the training rows, and caps what lies far outside them."""

    mean: Singles
    gain: Singles

    @classmethod
    def of(cls, rows: Singles) -> Self:
        columns = rows.reshape(-1, rows.shape[-1])
        # The floor keeps a column that hardly moved in training, such as a rare flag, from being blown up.
        deviation = np.maximum(columns.std(axis=0, dtype=float), 0.3)
        return cls(columns.mean(axis=0, dtype=float).astype(np.float32), (1 / deviation).astype(np.float32))

    def __call__(self, rows: Singles) -> Singles:
        return np.clip((rows - self.mean) * self.gain, -6, 6)


def input_spreads(history: History) -> dict[str, float]:
    """The unit in which each exogenous series is measured: how far it strays from its mean of the week before."""
    spreads = {}
    rows = np.arange(WARM_UP_DAYS, len(history) + 1)
    for name, values in history.inputs.items():
        spread = float((values[rows] - _past(values.mean(axis=1), rows, 7).mean(axis=1, keepdims=True)).std())
        # A series that never moved has taught nothing, so its later moves count for nothing.
        spreads[name] = spread if spread > 1e-9 * np.abs(values).max() else np.inf
    return spreads


def build_predictors(
    history: History, spreads: dict[str, float], level_span: LevelSpan = "week", since: int = 0
) -> Predictors:
    """The predictors of the days from the ordinal `since` to the delivery day, each as known at its auction."""
    first = history.first_day.toordinal()
    rows = np.arange(max(since - first, WARM_UP_DAYS), len(history) + 1)
    past = _past(history.prices, rows, LOOK_BACK_DAYS)
    own = np.minimum(rows, len(history) - 1)
    level, scale = _level_and_scale(past, level_span)
    predictors = Predictors(first + rows, level, scale, history.prices[own], history.observed[own] & (rows == own))

    rest = _add_calendar(predictors, history, rows)
    like_today = _likeness(rest[rows], _past(rest, rows, 21))
    z = predictors.z(past[:, :28])
    _add_prices(predictors, past, z, like_today, _likeness(rest[rows - 1], _past(rest, rows, 21)[:, 1:]))

    same_day = []
    for name, spread in spreads.items():
        values = history.inputs[name] / spread
        now, before = values[rows], _past(values, rows, 28)
        _add_input(predictors, name, now, before)
        if history.lags[name] == 0:
            _add_same_day_input(predictors, name, now, before, like_today)
            same_day.append(np.concatenate([now[:, None], before[:, :14]], axis=1))
    if same_day:
        _add_merit_order(predictors, np.stack(same_day, axis=3), past[:, :14], z[:, :14])
    return predictors


def _past(values: NDArray[Any], rows: NDArray[np.int64], days: int) -> NDArray[Any]:
    """(rows, days, ...): the days before each row, newest first. The first week stands in for the weeks before it."""
    earlier = rows[:, None] - np.arange(1, days + 1)
    return values[np.where(earlier < 0, earlier % 7, earlier)]


def _level_and_scale(past: Floats, span: LevelSpan) -> tuple[Floats, Floats]:
    """(n, 1) each: a median of recent prices, and the mean distance from it."""
    weeks = past.reshape(len(past), -1, 7 * 24)
    medians = np.median(weeks, axis=2)
    if span == "week":
        level = 0.2 * np.median(past[:, 0], axis=1) + 0.8 * medians[:, 0]
        deviations = np.abs(weeks - medians[:, :, None]).mean(axis=2)
        scale = 0.3 * deviations[:, 0] + 0.7 * deviations.mean(axis=1)
    else:
        level = medians[:, :4] @ np.array([0.35, 0.3, 0.2, 0.15])
        scale = np.abs(weeks - level[:, None, None]).mean(axis=(1, 2))
    return level[:, None], np.maximum(scale, 0.01 * np.abs(level) + 1e-9)[:, None]


def _add_calendar(to: Predictors, history: History, rows: NDArray[np.int64]) -> Floats:
    """Returns how far each day of the history is a day of rest, from 0 to 1."""
    weekday, holiday, eve, day_of_year = history.weekday, history.holiday, history.before_holiday, history.day_of_year
    after_holiday = np.append(False, holiday[:-1])
    bridge = ~holiday & (((weekday == 0) & eve) | ((weekday == 4) & after_holiday))
    year_end = (day_of_year >= 357) | (day_of_year < 2)
    rest = np.max([holiday | (weekday == 6), 0.6 * (weekday == 5), 0.5 * year_end, 0.4 * bridge], axis=0)
    lost_workday = holiday & (weekday < 5)
    season = 2 * np.pi * day_of_year[rows] / 365.25
    flags = [lost_workday[rows], lost_workday[rows - 1], eve[rows], bridge[rows], year_end[rows]]
    to.context.update(
        weekday=np.eye(7)[weekday[rows]],
        rest=rest[rows[:, None] - np.array([0, 1, 2, 7])],
        holiday=np.column_stack(flags).astype(float),
        season=np.column_stack([np.cos(season), np.sin(season), np.cos(2 * season), np.sin(2 * season)]),
    )
    shape = (len(rows), 24)
    to.details.update(
        hour=np.broadcast_to(_HOURS / 12, shape), hour_cos=np.broadcast_to(np.cos(_HOURS * np.pi / 12), shape)
    )
    return rest


def _likeness(rest: Floats, rest_before: Floats) -> Floats:
    """(n, days, 1) weights that sum to 1 and favour recent days of the same kind: workday, Saturday, day of rest."""
    weights = np.exp(-np.arange(rest_before.shape[1]) / 4 - 6 * np.abs(rest_before - rest[:, None]))
    return (weights / weights.sum(axis=1, keepdims=True))[:, :, None]


def _add_prices(to: Predictors, past: Floats, z: Floats, like_today: Floats, like_yesterday: Floats) -> None:
    yesterday, week = z[:, 0], np.sort(z[:, :7], axis=1)
    weeks = past[:, :35].reshape(-1, 5, 7, 24).mean(axis=2)
    month = to.z(weeks[:, :4].mean(axis=1))
    like = (like_today * z[:, :21]).sum(axis=1)
    surprise = yesterday - (like_yesterday * z[:, 1:21]).sum(axis=1)
    # Prices run on through midnight, so the first hours follow yesterday's last more than they follow its first.
    last_hour = yesterday[:, -1:]
    last_hour_gap = last_hour - (like_today * z[:, 1:22, -1:]).sum(axis=1)
    to.profiles.update(
        yesterday=yesterday,
        week=to.z(weeks[:, 0]),
        same_weekday=to.z(weeks[:, 0] + (past[:, 6:28:7] - weeks[:, 1:]).mean(axis=1)),
        like_days=like,
    )
    to.details.update(
        lag_2=z[:, 1],
        lag_3=z[:, 2],
        lag_7=z[:, 6],
        month=month,
        hour_before=_shift(yesterday, 1),
        hour_after=_shift(yesterday, -1),
        week_low=week[:, 0],
        week_median=week[:, 3],
        week_high=week[:, 6],
        like_days_bend=_bend(like),
        surprise=surprise,
        midnight_step=(last_hour - yesterday) * _FADE_FROM_MIDNIGHT,
        midnight_surprise=surprise[:, -1:] * _FADE_FROM_MIDNIGHT,
        midnight_gap=last_hour_gap * _FADE_FROM_MIDNIGHT,
    )
    ranked = np.sort(z.reshape(len(z), -1), axis=1)
    moves = np.abs(np.diff(z[:, :8], axis=1)).mean(axis=(1, 2))
    to.context.update(
        last_hours=np.column_stack([yesterday[:, -3:], last_hour_gap, surprise[:, -4:].mean(axis=1)]),
        yesterday=np.column_stack([_blocks(yesterday, 4), yesterday.min(axis=1), yesterday.max(axis=1)]),
        means=np.column_stack([z[:, [0, 1, 2, 6]].mean(axis=2), *(v.mean(axis=1) for v in (month, like, surprise))]),
        month_range=ranked[:, [13, 168, 503, 658]],  # the percentiles 2, 25, 75 and 98
        volatility=np.column_stack([yesterday.std(axis=1), moves]),
        regime=np.column_stack([np.arcsinh(to.level / to.scale), 2 * np.log(to.scale)]),
        level=2 * np.log(np.abs(to.level) + to.scale),
    )


def _add_input(to: Predictors, name: str, now: Floats, before: Floats) -> None:
    """Of a series that arrives late, such as a fuel price, only the newest moves of its daily mean are used."""
    means = before.mean(axis=2)
    week = means[:, :7].mean(axis=1, keepdims=True)
    to.context[f"{name}/means"] = np.column_stack([now.mean(axis=1), means[:, :2], means.mean(axis=1)]) - week


def _add_same_day_input(to: Predictors, name: str, now: Floats, before: Floats, like_today: Floats) -> None:
    week, mean = before[:, :7].mean(axis=1), now.mean(axis=1, keepdims=True)
    centre = week.mean(axis=1, keepdims=True)
    to.profiles.update({f"{name}/today": now - centre, f"{name}/yesterday": before[:, 0] - centre})
    details = {
        "value": now,
        "over_yesterday": now - before[:, 0],
        "over_lag_7": now - before[:, 6],
        "over_week": now - week,
        "over_like_days": now - (like_today * before[:, :21]).sum(axis=1),
        "since_midnight": now - before[:, 0, -1:],
        "ramp": _shift(now, -1) - _shift(now, 1),
    }
    to.details.update({f"{name}/{detail}": values for detail, values in details.items()})
    extremes = np.column_stack([now.min(axis=1), now.max(axis=1)]) - mean
    to.context[f"{name}/shape"] = np.column_stack(
        [mean, _blocks(now - centre, 6), extremes, now[:, 0] - before[:, 0, -1]]
    )


def _add_merit_order(to: Predictors, inputs: Floats, past: Floats, z: Floats) -> None:
    """`inputs` is (n, 1 + days, 24, series), the day itself first; `past` and `z` are (n, days, 24)."""
    pressure = price_pressure(inputs, past)
    now, unexplained = pressure[:, 0], past - pressure[:, 1:]
    yesterday, week = unexplained[:, 0], unexplained[:, :7].mean(axis=1)
    from_yesterday, from_week = to.z(now + yesterday), to.z(now + week)
    surprise, today = (yesterday - week) / to.scale, now / to.scale
    analogue = analogue_prices(pressure / to.scale[:, :, None], z)
    to.profiles.update(merit_from_yesterday=from_yesterday, merit_from_week=from_week)
    to.details.update(
        merit_from_evening=to.z(now + yesterday[:, -3:].mean(axis=1, keepdims=True)),
        merit_analogue=analogue,
        merit_surprise=surprise,
        merit_change=today - pressure[:, 1] / to.scale,
        merit_over_mean=today - today.mean(axis=1, keepdims=True),
        merit_under_peak=today.max(axis=1, keepdims=True) - today,
        merit_over_trough=today - today.min(axis=1, keepdims=True),
        merit_bend=_bend(today),
    )
    means = [values.mean(axis=1) for values in (from_yesterday, from_week, analogue, surprise, surprise[:, -4:])]
    to.context["merit_order"] = np.column_stack([*means, from_week.min(axis=1), from_week.max(axis=1)])


def _shift(profile: Floats, hours: int) -> Floats:
    return profile[:, np.clip(_HOURS - hours, 0, 23)]


def _bend(profile: Floats) -> Floats:
    return _shift(profile, 1) + _shift(profile, -1) - 2 * profile


def _blocks(profile: Floats, hours: int) -> Floats:
    return profile.reshape(len(profile), -1, hours).mean(axis=2)
