"""Estimates the weather of a place that a reply lacks, so that its series goes on without a step.

The mean of the other places would be another quantity: without its offshore places, a zone's wind power drops.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats
from epf_pipeline.markets.places import Place
from epf_pipeline.sources.weather.ranges import RANGES
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for

LEARNING_SPAN = np.timedelta64(30, "D")

_PRIOR_HOURS = 100
"""A place is taken to be like those around it, and that counts as so many hours of evidence."""
_NEAREST_DEGREES = 0.1


def enough_places(values: Floats) -> Flags:
    """Which of the (hours, places) are known at half of the places or more. The other hours are not estimated."""
    return np.asarray(np.isfinite(values).mean(axis=1) >= 0.5)


def bridged(
    weather: LocalWeather, places: Sequence[Place], related: Callable[[], Sequence[LocalWeather]]
) -> LocalWeather:
    """A missing value is that of the places around, shifted by how the two have differed at that quantile.

    The shift is learnt from the issues of the `LEARNING_SPAN` before the value's own, which `related` must include.
    """
    lacking = np.isnan(weather.values)
    holed = lacking.any(axis=1) & enough_places(weather.values)
    if not holed.any():
        return weather
    past, values = _joined(related()), weather.values.copy()
    closeness = _closeness(places_for(weather.variable, places))
    for issued in np.unique(weather.issued[holed]):
        earlier = past.values[(past.issued < issued) & (past.issued >= issued - LEARNING_SPAN)]
        of_issue = holed & (weather.issued == issued)
        for absent in np.unique(lacking[of_issue], axis=0):
            rows = of_issue & (lacking == absent).all(axis=1)
            for place in np.flatnonzero(absent):
                weights = closeness[place, ~absent] / closeness[place, ~absent].sum()
                around = values[rows][:, ~absent] @ weights
                values[rows, place] = around + _shift(around, earlier[:, ~absent] @ weights, earlier[:, place])
    return replace(weather, values=np.clip(values, *RANGES[weather.variable]))


def _shift(around: Floats, past_around: Floats, past_own: Floats) -> Floats:
    """Quantile mapping. It keeps the place's own distribution, and so its mean after any curve."""
    known = np.isfinite(past_around + past_own)
    if not known.any():
        return np.zeros(len(around))
    theirs, own = np.sort(past_around[known]), np.sort(past_own[known])
    return np.asarray(np.interp(around, theirs, own - theirs) * len(own) / (len(own) + _PRIOR_HOURS))


def _closeness(places: Sequence[Place]) -> Floats:
    """(places, places): the inverse square of their distance."""
    north, east = np.array([(place.latitude, place.longitude) for place in places]).T
    across = (east[:, None] - east) * np.cos(np.radians(north))[:, None]
    return np.asarray(1 / ((north[:, None] - north) ** 2 + across**2 + _NEAREST_DEGREES**2))


def _joined(parts: Sequence[LocalWeather]) -> LocalWeather:
    """Where two have the same hour of the same issue, the later one counts."""
    starts, issued = np.concatenate([part.starts for part in parts]), np.concatenate([part.issued for part in parts])
    kept = ~pd.MultiIndex.from_arrays([starts, issued]).duplicated(keep="last")
    return LocalWeather(parts[0].variable, starts[kept], issued[kept], np.vstack([part.values for part in parts])[kept])
