"""Quantiles around a point forecast, from its past out-of-sample errors."""

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import Floats
from epf_pipeline.methods.interface import QUANTILE_LEVELS

ERROR_DAYS = 182
"""How many days of past forecasts are read, at most."""

MIN_ERROR_DAYS = 14


def forecast_quantiles(points: Floats, history: History) -> Floats | None:
    """(24, 99) quantiles of `history.day`, or None with under two weeks of errors.

    `points` is (m + 1, 24): the forecasts of the last m <= len(history) days, NaN where there is none, then today's.
    """
    days = min(len(points) - 1, ERROR_DAYS)
    errors = history.prices[len(history) - days :] - points[-1 - days : -1]
    errors = errors[history.observed[len(history) - days :] & np.isfinite(errors).all(axis=1)]
    if len(errors) < MIN_ERROR_DAYS:
        return None
    scale = np.abs(errors).mean(axis=0)[:, None] + 1e-9
    return points[-1][:, None] + scale * np.quantile(errors.T / scale, QUANTILE_LEVELS)
