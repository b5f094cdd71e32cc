"""The predictors that the ensemble's members share.

Each delivery day has its own level and scale, taken from the weeks before it, and the prices that it reads and
the prices to be forecast all become z = asinh((price - level) / scale). A calm day at 30 and a crisis day at 300
then teach the same lesson.
"""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.features.history import History
from epf_pipeline.features.kriging import KRIGING_DAYS, krige
from epf_pipeline.features.merit_order import along_curve, analogue_prices, price_pressure, supply_curve
from epf_pipeline.features.rest_days import calendar_context, likeness, rest_degree, rest_effect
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
_NORMAL_SCORES = np.array([NormalDist().inv_cdf(share) for share in np.linspace(0.008, 0.992, 25)])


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

    rest = rest_degree(history)
    predictors.context.update(calendar_context(history, rest, rows))
    hours = np.broadcast_to(_HOURS, (len(rows), 24))
    predictors.details.update(hour=hours / 12, hour_cos=np.cos(hours * np.pi / 12))

    z, rest_before = predictors.z(past), _past(rest, rows, LOOK_BACK_DAYS)
    like_today = likeness(rest[rows], rest_before[:, :21])
    _add_prices(predictors, past, z[:, :28], like_today, likeness(rest[rows - 1], rest_before[:, 1:21]))
    _add_kind_of_day(predictors, z, rest[rows], rest_before)

    same_day = []
    for name, spread in spreads.items():
        values = history.inputs[name] / spread
        now, before = values[rows], _past(values, rows, 28)
        _add_input(predictors, name, now, before)
        if history.lags[name] == 0:
            _add_same_day_input(predictors, name, now, before, like_today)
            same_day.append(_with_past(values, rows, KRIGING_DAYS))
    inputs = np.stack(same_day, axis=3) if same_day else None
    kinds = np.column_stack([rest, history.weekday == 5, np.append(0, rest[:-1])])
    _add_kriging(predictors, z[:, :KRIGING_DAYS], _with_past(kinds, rows, KRIGING_DAYS), inputs)
    if inputs is not None:
        pressure = price_pressure(inputs[:, :15], past[:, :14])
        _add_merit_order(predictors, pressure, past[:, :14], z[:, :14])
        _add_supply_curves(predictors, pressure / scale[:, :, None], z[:, :14])
    return predictors


def _past(values: NDArray[Any], rows: NDArray[np.int64], days: int) -> NDArray[Any]:
    """(rows, days, ...): the days before each row, newest first. The first week stands in for the weeks before it."""
    earlier = rows[:, None] - np.arange(1, days + 1)
    return values[np.where(earlier < 0, earlier % 7, earlier)]


def _with_past(values: Floats, rows: NDArray[np.int64], days: int) -> Floats:
    """(rows, 1 + days, ...)"""
    return np.concatenate([values[rows, None], _past(values, rows, days)], axis=1)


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
        midnight_over_like_days=(last_hour - like) * _FADE_FROM_MIDNIGHT,
        midnight_slope=2 * (last_hour - yesterday[:, -2:-1]) * _FADE_FROM_MIDNIGHT,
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


def _add_kind_of_day(to: Predictors, z: Floats, rest: Floats, rest_before: Floats) -> None:
    effect = rest_effect(z, rest_before)
    as_today = z[:, :14] + effect[:, None] * (rest[:, None] - rest_before[:, :14])[:, :, None]
    shapes = z[:, :28] - z[:, :28].mean(axis=2, keepdims=True)
    weights = likeness(rest, rest_before[:, :28], fading_days=10)
    shape = (weights * shapes).sum(axis=1, keepdims=True)
    for _ in range(3):  # reweighting moves the mean towards the median
        shape = np.average(shapes, axis=1, weights=weights / (np.abs(shapes - shape) + 0.1), keepdims=True)
    to.profiles.update(yesterday_as_today=as_today[:, 0], usual_shape=shape[:, 0])
    to.details.update(
        rest_effect=effect,
        recent_as_today=_fading_mean(as_today, 2.5),
        week_as_today=np.median(as_today[:, :7], axis=1),
        shape_spread=2 * (weights * np.abs(shapes - shape)).sum(axis=1),
    )


def _add_kriging(to: Predictors, z: Floats, kinds: Floats, inputs: Floats | None) -> None:
    """Prices are kriged as they are, and as normal scores, whose way back follows the steps of the supply curve."""
    ranked = np.sort(z[:, :14].reshape(len(z), -1))
    knots = ranked[:, np.linspace(0, ranked.shape[1] - 1, len(_NORMAL_SCORES)).round().astype(int)]
    # Beyond the prices seen, the curve goes on straight.
    knots = np.column_stack([knots[:, 0] - 20, knots, knots[:, -1] + 20])
    scores = np.broadcast_to(np.r_[_NORMAL_SCORES[0] - 8, _NORMAL_SCORES, _NORMAL_SCORES[-1] + 8], knots.shape)
    forecasts, explained = krige(np.stack([z, along_curve(z, knots, scores)], axis=3), kinds, inputs)

    # A faulty input must not carry the forecast far beyond the prices seen.
    kriged, score = np.clip(forecasts[..., 0], ranked[:, :1] - 1.5, ranked[:, -1:] + 1.5), forecasts[..., 1]
    below, by_rank, above = (along_curve(score + step, scores, knots) for step in (-0.6, 0, 0.6))
    today, unexplained = explained[:, 0, :, 0], z[:, :14] - explained[:, 1:15, :, 0]
    to.profiles.update(kriged=kriged, kriged_by_rank=by_rank)
    to.details.update(
        kriged_change=today - explained[:, 1, :, 0],
        kriged_surprise=unexplained[:, 0] - unexplained.mean(axis=1),
        kriged_from_fortnight=today + unexplained.mean(axis=1),
        kriged_over_like_days=2 * (kriged - to.profiles["like_days"]),
        kriged_score=score,
        steepness_above=2 * (above - by_rank),
        steepness_below=2 * (by_rank - below),
    )
    to.context["kriged"] = np.column_stack([kriged.mean(axis=1), kriged.min(axis=1), kriged.max(axis=1)])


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


def _add_merit_order(to: Predictors, pressure: Floats, past: Floats, z: Floats) -> None:
    """`pressure` is (n, 1 + days, 24), the day itself first; `past` and `z` are (n, days, 24)."""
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


def _add_supply_curves(to: Predictors, pressure: Floats, z: Floats) -> None:
    """`pressure` is in scales."""
    today = pressure[:, 0]
    for days in (1, 3, 14):
        to.details[f"curve_{days}"] = along_curve(today, *supply_curve(pressure, z, days))
    pressures, prices = supply_curve(pressure, z, 7)
    on_curve = along_curve(pressure, pressures, prices)
    off_curve = z - on_curve[:, 1:]
    to.profiles["curve_corrected"] = on_curve[:, 0] + _fading_mean(off_curve, 4)
    to.details.update(
        curve_7=on_curve[:, 0],
        off_curve=off_curve[:, 0],
        curve_rank=along_curve(today, pressures, np.broadcast_to(np.linspace(0, 2, 7 * 24), pressures.shape)),
        above_curve=2 * np.arcsinh(np.maximum(today - pressures[:, -1:], 0)),
        below_curve=2 * np.arcsinh(np.maximum(pressures[:, :1] - today, 0)),
    )


def _fading_mean(profiles: Floats, days: float) -> Floats:
    return np.average(profiles, axis=1, weights=np.exp(-np.arange(profiles.shape[1]) / days))


def _shift(profile: Floats, hours: int) -> Floats:
    return profile[:, np.clip(_HOURS - hours, 0, 23)]


def _bend(profile: Floats) -> Floats:
    return _shift(profile, 1) + _shift(profile, -1) - 2 * profile


def _blocks(profile: Floats, hours: int) -> Floats:
    return profile.reshape(len(profile), -1, hours).mean(axis=2)
