"""The parts of a forecast: the one table from which they are checked, stored and laid on real periods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.interface import BAND_COLUMNS, BAND_LEVELS, QUANTILE_LEVELS, Forecast

PARTS = {
    "hourly": (24,),
    "quantiles": (24, len(QUANTILE_LEVELS)),
    "negative_chance": (24,),
    "quarter_hours": (96,),
    "quarter_hour_bands": (96, len(BAND_LEVELS)),
    "block_bands": (2, len(BAND_LEVELS)),
}
"""Each field of `Forecast`: its slots in a day and, where it has them, its levels."""

SHAPES = PARTS | {"bands": (24, len(BAND_LEVELS))}
"""`bands` are the quantiles at `BAND_LEVELS`. Of the later days' quantiles, a lake keeps only those."""


def checked(predicted: Any) -> Forecast:
    """A copy of the day that a method returned, so that later updates cannot change it."""
    given = predicted if isinstance(predicted, Forecast) else Forecast(predicted)
    parts: dict[str, Any] = {}
    for name, shape in PARTS.items():
        if name == "hourly" or getattr(given, name) is not None:
            parts[name] = values = np.array(getattr(given, name), dtype=float)
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"the {name} forecast must be {math.prod(shape)} finite numbers of shape {shape}")
    chance = parts.get("negative_chance")
    if chance is not None and not 0 <= chance.min() <= chance.max() <= 1:
        raise ValueError("the negative_chance forecast must lie between 0 and 1")
    return Forecast(**parts)


def in_half_hours(forecast: Forecast) -> Forecast:
    """With the two quarter-hours of each half-hour at their mean, on the later days too."""
    level: dict[str, Any] = {
        name: values.reshape(48, 2, *shape[1:]).mean(axis=1).repeat(2, axis=0)
        for name, shape in PARTS.items()
        if shape[0] == 96 and (values := getattr(forecast, name)) is not None
    }
    return replace(forecast, **level, later=tuple(map(in_half_hours, forecast.later)))


def stacked(days: Sequence[Forecast | None], part: str) -> Floats:
    """(days, ...): one of the `SHAPES`, NaN where a day lacks it."""
    if part == "bands":
        return stacked(days, "quantiles")[:, :, BAND_COLUMNS]
    grids = np.full((len(days), *PARTS[part]), np.nan)
    for grid, day in zip(grids, days, strict=True):
        if (values := getattr(day, part, None)) is not None:
            grid[:] = values
    return grids
