"""The predictors that the ensemble's members share.

Each day has its own level and scale, taken from the weeks before it, and all its prices, past and future, become
z = asinh((price - level) / scale). A calm day at 30 and a crisis day at 300 then teach the same lesson.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import Floats

Singles = NDArray[np.float32]

WARM_UP_DAYS = 7
"""The first days of a history lack their lags and are no training targets."""

_LOOK_BACK_DAYS = 36
"""No predictor reads further back than this."""

_Z_LIMIT = 4.0
_HOURS = np.arange(24)


@dataclass(frozen=True)
class Predictors:
    """A row for each of `n` consecutive days, the last of which is the delivery day."""

    days: NDArray[np.int64]
    """(n,): ordinals."""
    level: Floats
    """(n, 1), per MWh."""
    scale: Floats
    """(n, 1), per MWh."""
    target: Singles
    """(n, 24): the day's prices as z; zero where they are not known."""
    trainable: NDArray[np.bool_]
    """(n,)"""
    profiles: dict[str, Floats]
    """(n, 24) each: what differs from hour to hour."""
    context: dict[str, Floats]
    """(n, columns) each: what holds for the whole day."""
    details: dict[str, Floats]
    """(n, 24) each: differences and neighbours of the profiles, which a model of single hours cannot form itself."""

    def by_day(self) -> Singles:
        """(n, columns)"""
        return np.concatenate([*self.profiles.values(), *self.context.values()], axis=1, dtype=np.float32)

    def by_hour(self) -> Singles:
        """(n, 24, columns)"""
        hourly = np.stack([*self.profiles.values(), *self.details.values()], axis=2, dtype=np.float32)
        daily = np.concatenate([*self.context.values()], axis=1, dtype=np.float32)
        return np.concatenate([hourly, np.broadcast_to(daily[:, None], (len(daily), 24, daily.shape[1]))], axis=2)

    def prices(self, z: NDArray[np.floating]) -> Floats:
        """The delivery day's (24,) prices for its forecast `z`."""
        return self.level[-1] + self.scale[-1] * np.sinh(np.clip(z, -_Z_LIMIT, _Z_LIMIT))


@dataclass(frozen=True)
class Standardiser:
    """Centres and scales the last axis as in the training rows, and caps what lies far outside them."""

    mean: Singles
    gain: Singles

    @classmethod
    def of(cls, rows: Singles) -> Self:
        columns = rows.reshape(-1, rows.shape[-1])
        # The floor keeps a column that hardly moved in training, such as a rare flag, from being blown up.
        return cls(columns.mean(axis=0), 1 / np.maximum(columns.std(axis=0), np.float32(0.3)))

    def __call__(self, rows: Singles) -> Singles:
        return np.clip((rows - self.mean) * self.gain, -6, 6)


def input_spreads(history: History) -> dict[str, float]:
    """The unit in which each exogenous series is measured: its typical distance from its mean of the week before."""
    spreads = {}
    for name, values in history.inputs.items():
        spread = float((values - _trailing(_lag(values, 1), 7).mean(axis=1, keepdims=True)).std())
        # A series that never moved has taught nothing, so its later moves count for nothing.
        spreads[name] = spread if spread > 1e-9 * np.abs(values).max() else np.inf
    return spreads


def build_predictors(history: History, spreads: dict[str, float], last: int | None = None) -> Predictors:
    """The predictors of every day of `history`, or only of its `last` days, the delivery day included."""
    rows = len(history) + 1
    wanted = rows if last is None else min(last, rows)
    start = max(0, rows - wanted - _LOOK_BACK_DAYS)
    # The delivery day's row only gives the arrays one length: every predictor reads prices through a lag.
    prices = np.concatenate([history.prices[start:], history.prices[-1:]])
    yesterday = _lag(prices, 1)
    level, scale = _level_and_scale(yesterday)

    def z(values: Floats) -> Floats:
        return np.clip(np.arcsinh((values - level) / scale), -_Z_LIMIT, _Z_LIMIT)

    p1, p2, p7 = z(yesterday), z(_lag(prices, 2)), z(_lag(prices, 7))
    week, month = _trailing(yesterday, 7), _trailing(yesterday, 28)
    same_weekday = sum(_lag(prices - week, lag) for lag in (7, 14, 21, 28)) / 4 + week
    profiles = {
        "price_1": p1,
        "price_2": p2,
        "price_7": p7,
        "price_week": z(week),
        "price_same_weekday": z(same_weekday),
    }
    details = {
        "price_3": z(_lag(prices, 3)),
        "price_month": z(month),
        "price_1_before": _shift(p1, 1),
        "price_1_after": _shift(p1, -1),
        "hour": np.broadcast_to(_HOURS / 12, p1.shape),
        "hour_cos": np.broadcast_to(np.cos(_HOURS * np.pi / 12), p1.shape),
    }
    context = {
        "last_hours": p1[:, [21, 23]],
        "range": np.column_stack([p1.min(axis=1), p1.max(axis=1), p1.std(axis=1)]),
        "means": np.column_stack([p.mean(axis=1) for p in (p1, p2, details["price_3"], p7, z(month))]),
        "regime": np.arcsinh(level / scale),
        **_calendar(history, start),
    }
    for name, spread in spreads.items():
        values = history.inputs[name][start:] / spread
        usual = _trailing(_lag(values, 1), 7)
        centre = usual.mean(axis=1, keepdims=True)
        now, before = values - centre, _lag(values, 1) - centre
        drift = centre - _trailing(_lag(values, 1), 28).mean(axis=1, keepdims=True)
        context[f"{name}/means"] = np.column_stack([now.mean(axis=1), before.mean(axis=1), drift])
        if history.lags[name] == 0:
            profiles |= {f"{name}/0": now, f"{name}/1": before}
            details |= {
                f"{name}/change_1": now - before,
                f"{name}/change_7": values - _lag(values, 7),
                f"{name}/change_week": values - usual,
                f"{name}/since_midnight": now - before[:, -1:],
                f"{name}/ramp": _shift(now, -1) - _shift(now, 1),
                f"{name}/value": values,
            }
            context[f"{name}/value_mean"] = values.mean(axis=1, keepdims=True)

    trainable = np.append(history.observed[start:], False) & (np.arange(start, rows) >= WARM_UP_DAYS)
    target = np.where(trainable[:, None], z(prices), 0).astype(np.float32)
    return Predictors(
        history.day.toordinal() + np.arange(1 - wanted, 1),
        level[-wanted:],
        scale[-wanted:],
        target[-wanted:],
        trainable[-wanted:],
        *({name: values[-wanted:] for name, values in group.items()} for group in (profiles, context, details)),
    )


def _level_and_scale(yesterday: Floats) -> tuple[Floats, Floats]:
    """(n, 1) each: between the medians of the last day and week, and the mean deviations of the last week and month."""
    week = _windows(yesterday, 7).reshape(len(yesterday), -1)
    week_median = np.median(week, axis=1, keepdims=True)
    level = (np.median(yesterday, axis=1, keepdims=True) + week_median) / 2
    deviation = np.abs(week - week_median).mean(axis=1, keepdims=True)
    scale = (deviation + _trailing(deviation, 21)) / 2
    return level, np.maximum(scale, 0.01 * np.abs(level) + 1e-9)


def _calendar(history: History, start: int) -> dict[str, Floats]:
    weekday, day_of_year = history.weekday[start:], history.day_of_year[start:]
    holiday, eve = history.holiday[start:], history.before_holiday[start:]
    workday = weekday < 5
    bridge = ~holiday & (((weekday == 0) & eve) | ((weekday == 4) & _lag(holiday, 1)))
    year_end = (day_of_year >= 357) | (day_of_year < 2)
    rest = np.maximum.reduce([holiday | (weekday == 6), 0.6 * (weekday == 5), 0.5 * year_end, 0.4 * bridge])
    season = 2 * np.pi * day_of_year / 365.25
    return {
        "weekday": np.eye(7)[weekday],
        "rest": np.column_stack([rest, _lag(rest, 1), _lag(rest, 2), _lag(rest, 7)]),
        "holiday": np.column_stack([holiday & workday, _lag(holiday & workday, 1), eve, bridge, year_end]) * 1.0,
        "season": np.column_stack([np.cos(season), np.sin(season)]),
    }


def _lag(values: NDArray, days: int) -> NDArray:
    """Row i holds row i - days; the first row stands in for those before it."""
    return values[np.maximum(np.arange(len(values)) - days, 0)]


def _shift(profile: Floats, hours: int) -> Floats:
    return profile[:, np.clip(_HOURS - hours, 0, 23)]


def _windows(values: Floats, days: int) -> Floats:
    """(n, columns, days): each row and the rows before it."""
    return sliding_window_view(np.concatenate([np.repeat(values[:1], days - 1, axis=0), values]), days, axis=0)


def _trailing(values: Floats, days: int) -> Floats:
    return _windows(values, days).mean(axis=2)
