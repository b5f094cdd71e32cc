"""A member's own quantiles count in the ensemble's: each is averaged with ours, about our median."""

from dataclasses import replace

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.ensemble.quantiles import rounded
from epf_pipeline.methods.interface import BAND_COLUMNS, BAND_LEVELS, QUANTILE_LEVELS, Forecast

_COUNTS, _MOST = 2, 0.5
"""They count so many times the member's share of the forecast, so one of four alike is averaged with ours in equal
parts. All together count at most half, since only ours are held to past errors."""

_FROM_BANDS = np.array([np.interp(QUANTILE_LEVELS, BAND_LEVELS, unit) for unit in np.eye(len(BAND_LEVELS))])
"""(7, 99). A lake keeps only the bands of later days, so the tails beyond them keep our shape."""


def with_members_quantiles(forecast: Forecast, members: list[tuple[float, Floats]]) -> Forecast:
    """`members` holds shares of the forecast, each with (24, 7) bands."""
    if forecast.quantiles is None or not members:
        return forecast
    ours = forecast.quantiles[:, BAND_COLUMNS]
    counts = _COUNTS / max(1, _COUNTS * sum(share for share, _ in members) / _MOST)
    moves = counts * np.sum([share * (bands - ours) for share, bands in members], axis=0)
    moves -= moves[:, BAND_LEVELS == 0.5]
    quarters = forecast.quarter_hour_bands
    return replace(
        forecast,
        quantiles=rounded(np.sort(forecast.quantiles + moves @ _FROM_BANDS)),
        quarter_hour_bands=None if quarters is None else np.sort(quarters + moves.repeat(4, axis=0)),
    )
