"""Exogenous series as predictors, whatever they measure."""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.windows import WARM_UP_DAYS, blocks, days_before, shift


def input_spreads(history: History) -> dict[str, float]:
    """The unit in which each exogenous series is measured: how far it strays from its mean of the week before."""
    spreads = {}
    rows = np.arange(WARM_UP_DAYS, len(history) + 1)
    for name, values in history.inputs.items():
        spread = float((values[rows] - days_before(values.mean(axis=1), rows, 7).mean(axis=1, keepdims=True)).std())
        # A series that never moved has taught nothing, so its later moves count for nothing.
        spreads[name] = spread if spread > 1e-9 * np.abs(values).max() else np.inf
    return spreads


def add_input(to: Predictors, name: str, now: Floats, before: Floats) -> None:
    """Of a series that arrives late, such as a fuel price, only the newest moves of its daily mean are used."""
    means = before.mean(axis=2)
    week = means[:, :7].mean(axis=1, keepdims=True)
    to.context[f"{name}/means"] = np.column_stack([now.mean(axis=1), means[:, :2], means.mean(axis=1)]) - week


def add_same_day_input(to: Predictors, name: str, now: Floats, before: Floats, like_today: Floats) -> None:
    """A series that is known for the delivery day itself: its shape, and how it differs from earlier days'."""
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
        "ramp": shift(now, -1) - shift(now, 1),
    }
    to.details.update({f"{name}/{detail}": values for detail, values in details.items()})
    extremes = np.column_stack([now.min(axis=1), now.max(axis=1)]) - mean
    to.context[f"{name}/shape"] = np.column_stack(
        [mean, blocks(now - centre, 6), extremes, now[:, 0] - before[:, 0, -1]]
    )
