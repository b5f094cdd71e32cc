"""What surrounds a call into a method: the seed of a fit, the check of a forecast, and the words for a fault."""

import math
import zlib
from typing import Any

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import BAND_LEVELS, QUANTILE_LEVELS, Forecast, Method

SHAPES = {
    "hourly": (24,),
    "quantiles": (24, len(QUANTILE_LEVELS)),
    "quarter_hours": (96,),
    "quarter_hour_bands": (96, len(BAND_LEVELS)),
    "negative_chance": (24,),
    "block_bands": (2, len(BAND_LEVELS)),
}


def fitted(method: Method, history: History) -> Any:
    """The seed comes from the method and the day alone, so that any run finds the same model."""
    seed = [zlib.crc32(type(method).__name__.encode()), history.day.toordinal()]
    return method.fit(history, np.random.default_rng(seed))


def checked(predicted: Any) -> Forecast:
    """A copy of the day that a method returned, so that later updates cannot change it."""
    given = predicted if isinstance(predicted, Forecast) else Forecast(predicted)
    parts: dict[str, Any] = {}
    for name, shape in SHAPES.items():
        if name == "hourly" or getattr(given, name) is not None:
            parts[name] = values = np.array(getattr(given, name), dtype=float)
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"the {name} forecast must be {math.prod(shape)} finite numbers of shape {shape}")
    chance = parts.get("negative_chance")
    if chance is not None and not 0 <= chance.min() <= chance.max() <= 1:
        raise ValueError("the negative_chance forecast must lie between 0 and 1")
    return Forecast(**parts)


def described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
