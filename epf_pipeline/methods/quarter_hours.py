"""Splits an hourly forecast into quarter-hours."""

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import Floats

SHAPE_DAYS = 28
"""How many days of quarter-hours are read, at most."""


def split_hours(hourly: Floats, history: History) -> Floats | None:
    """(96,) values that average to `hourly`, or None if `history.day` does not clear in quarter-hours."""
    if history.quarter_hours is None:
        return None
    past = history.quarter_hours[-SHAPE_DAYS:].reshape(-1, 24, 4)
    past = past[np.isfinite(past).all(axis=(1, 2))]
    shape = (past - past.mean(axis=2, keepdims=True)).sum(axis=0) / (len(past) + 1)
    return (hourly[:, None] + shape).ravel()
