"""The last step: no part of a forecast lies beyond the market's limits, and none outside its own 50 % interval."""

from dataclasses import replace

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import BAND_COLUMNS, BAND_LEVELS, PEAK_HOURS, QUANTILE_LEVELS, Forecast

_QUARTILES = BAND_COLUMNS[[2, 4]]


def within_middle(hourly: Floats, quantiles: Floats) -> Floats:
    return hourly.clip(*quantiles[:, _QUARTILES].T)


def bounded(forecast: Forecast, history: History) -> Forecast:
    """A limit that the history's prices have passed is none: it was set for another currency, or has been moved."""
    low, high = history.limits
    low, high = low if history.prices.min() >= low else -np.inf, high if history.prices.max() <= high else np.inf

    def around(points: Floats | None, quantiles: Floats | None, levels: Floats) -> Floats | None:
        if points is None or quantiles is None:
            return None
        lowest = np.where(levels >= 0.75, points[:, None], low)
        return quantiles.clip(lowest, np.where(levels <= 0.25, points[:, None], high))

    hourly, quarters = forecast.hourly.clip(low, high), forecast.quarter_hours
    if quarters is not None:
        # An hour's gaps shrink together, so that its quarter-hours still average to it.
        gaps = quarters.reshape(24, 4) - forecast.hourly[:, None]
        room = np.where(gaps > 0, high, low) - hourly[:, None]
        kept = np.divide(room, gaps, out=np.ones_like(gaps), where=np.abs(gaps) > np.abs(room))
        quarters = (hourly[:, None] + kept.min(axis=1, keepdims=True) * gaps).ravel().clip(low, high)
    return replace(
        forecast,
        hourly=hourly,
        quantiles=around(hourly, forecast.quantiles, QUANTILE_LEVELS),
        quarter_hours=quarters,
        quarter_hour_bands=around(quarters, forecast.quarter_hour_bands, BAND_LEVELS),
        block_bands=around(np.array([hourly.mean(), hourly[PEAK_HOURS].mean()]), forecast.block_bands, BAND_LEVELS),
    )
