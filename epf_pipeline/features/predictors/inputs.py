"""Exogenous series as predictors, whatever they measure."""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Draft
from epf_pipeline.features.predictors.windows import WARM_UP_DAYS, blocks, hour_after, hour_before, mean, weighted


def input_spreads(history: History) -> dict[str, float]:
    """The unit in which each exogenous series is measured: how far it strays from its mean of the week before."""
    spreads = {}
    for name, values in history.inputs.items():
        own = values[min(history.input_starts.get(name, 0), len(values) - WARM_UP_DAYS - 1) :]
        week_before = np.convolve(mean(own[:-1]), np.full(7, 1 / 7), "valid")
        spread = float((own[7:] - week_before[:, None]).std())
        # A series that never moved has taught nothing, so its later moves count for nothing.
        spreads[name] = spread if spread > 1e-9 * np.abs(values).max() else np.inf
    return spreads


def completed(values: Floats) -> Floats:
    """Fills the missing days among (n, 1 + days, series, 24) with the mean of the others, which teaches nothing.

    A series is NaN throughout a row that lacks its own day, or a week of other days.
    """
    known = ~np.isnan(values[..., :1])
    if known.all():
        return values
    count = known.sum(axis=1, keepdims=True)
    usable = known[:, :1] & (count > WARM_UP_DAYS)
    usual = np.nansum(values, axis=1, keepdims=True) / np.maximum(count, 1)
    return np.where(usable, np.where(known, values, usual), np.nan)


def standardised(values: Floats) -> Floats:
    """(n, series, 1 + days, 24) for (n, 1 + days, series, 24): of unit spread in each row, or zero if flat or NaN."""
    hours = values.swapaxes(1, 2).reshape(len(values), values.shape[2], -1)
    centre = mean(hours)[..., None]
    centred = hours - centre
    spread = np.sqrt(np.vecdot(centred, centred) / hours.shape[2])[..., None]
    moves = spread > 1e-9 * np.abs(centre)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=moves).reshape(*hours.shape[:2], -1, 24)


def add_inputs(to: Draft, values: Floats) -> None:
    """`values` is (n, 1 + days, series, 24), newest first.

    Of a series that arrives late, such as a fuel price, these moves of its daily mean are all that is used.
    """
    means = mean(values[:, :29])
    moves = np.concatenate([means[:, :3], mean(means[:, 1:], axis=1)[:, None]], axis=1)
    moves -= mean(means[:, 1:8], axis=1)[:, None]
    to.context.update({(index, "means"): moves[:, :, index] for index in range(values.shape[2])})


def add_same_day_inputs(to: Draft, indices: list[int], values: Floats, like_today: Floats) -> None:
    """The series that are known for the delivery day itself: their shape, and how it differs from earlier days'."""
    now, yesterday, week = values[:, 0], values[:, 1], mean(values[:, 1:8], axis=1)
    like_days = weighted(like_today, values.reshape(*values.shape[:2], -1)[:, 1:]).reshape(now.shape)
    centre, level, since_midnight = mean(week)[..., None], mean(now)[..., None], now - yesterday[..., -1:]
    profiles = {"today": now - centre, "yesterday": yesterday - centre}
    details = {
        "value": now,
        "over_yesterday": now - yesterday,
        "over_lag_7": now - values[:, 7],
        "over_week": now - week,
        "over_like_days": now - like_days,
        "since_midnight": since_midnight,
        "ramp": hour_after(now) - hour_before(now),
    }
    extremes = now.min(axis=2, keepdims=True) - level, now.max(axis=2, keepdims=True) - level
    shape = np.concatenate([level, blocks(profiles["today"], 6), *extremes, since_midnight[..., :1]], axis=2)
    for place, index in enumerate(indices):
        to.profiles.update({(index, name): each[:, place] for name, each in profiles.items()})
        to.details.update({(index, name): each[:, place] for name, each in details.items()})
        to.context[index, "shape"] = shape[:, place]
