"""From the weather at many places to the few series that move a price: wind power, solar power, heating, cooling.

Each place's weather is turned into output or demand first and averaged afterwards, since none of the curves is
linear. No setting is fitted to a market: the methods learn the scale and the bias from the recent days.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Times
from epf_pipeline.markets.places import Place

REDUCTION_VERSION = 2
"""Raise it when the same weather would give other series, so that lakes reduce theirs again."""

VARIABLE_OF_ROLE = {"onshore_wind": "wind", "offshore_wind": "wind", "sun": "radiation", "people": "temperature"}

_WIND_SCALE, _WIND_SHAPE = 9.0, 3
"""A region's turbines give 1 - exp(-(v / 9 m/s)^3) of their capacity: the cube of one turbine's curve, with its knee
rounded off. Chosen on the output of France, Germany and Sweden."""
_STORM_SPEEDS = (23.0, 33.0)
"""Between these, in m/s, a region's turbines shut down one after another."""
_FULL_SUN = 1000.0
"""The irradiance, in W/m², at which panels are rated."""
_HEATING_BELOW, _COOLING_ABOVE = 15.0, 18.0


@dataclass(frozen=True)
class LocalWeather:
    """One variable, with a row for each hour and issue. Times are UTC."""

    variable: str
    starts: Times
    issued: Times
    values: Floats
    """(rows, places): the mean over the hour at each of `places_for(variable)`, NaN where unknown.
    Wind is in m/s at 100 m, radiation in W/m² and temperature in °C."""
    impossible: int = 0
    """How many values were delivered that no weather has. They count as unknown."""


def wind_power(speed: Floats) -> Floats:
    """Per cent of capacity."""
    running = np.interp(speed, _STORM_SPEEDS, (1, 0))
    return np.asarray(100 * running * -np.expm1(-((speed / _WIND_SCALE) ** _WIND_SHAPE)))


def solar_power(radiation: Floats) -> Floats:
    """Per cent of capacity."""
    return 100 * np.maximum(radiation, 0) / _FULL_SUN


def heating(temperature: Floats) -> Floats:
    return np.maximum(_HEATING_BELOW - temperature, 0)


def cooling(temperature: Floats) -> Floats:
    return np.maximum(temperature - _COOLING_ABOVE, 0)


@dataclass(frozen=True)
class _Recipe:
    variable: str
    curve: Callable[[Floats], Floats]
    neighbours: bool | None = None
    """Whether it is made from the neighbours' places or the zone's own; None takes both."""

    def weights(self, places: Sequence[Place]) -> Floats:
        return np.array([place.weight * (self.neighbours in (None, place.neighbour)) for place in places])


_RECIPES = {
    "weather_wind_power": _Recipe("wind", wind_power, neighbours=False),
    "weather_wind_power_nearby": _Recipe("wind", wind_power, neighbours=True),
    "weather_solar_power": _Recipe("radiation", solar_power),
    "weather_heating": _Recipe("temperature", heating),
    "weather_cooling": _Recipe("temperature", cooling),
}


def places_for(variable: str, places: Sequence[Place]) -> list[Place]:
    return [place for place in places if VARIABLE_OF_ROLE[place.role] == variable]


def variables_of(places: Sequence[Place]) -> list[str]:
    return [variable for variable in dict.fromkeys(VARIABLE_OF_ROLE.values()) if places_for(variable, places)]


def series_from(variable: str, places: Sequence[Place]) -> tuple[str, ...]:
    """The series that a variable gives at these places."""
    own = places_for(variable, places)
    return tuple(name for name, recipe in _RECIPES.items() if recipe.variable == variable and recipe.weights(own).any())


def reduced(weather: LocalWeather, places: Sequence[Place]) -> pd.DataFrame:
    """Rows of `series`, `period_start`, `issued_at` and `value`.

    An hour that lacks any place of a series is left out, and an earlier issue serves for it. The mean of the other
    places would be another quantity, and put a step into the series.
    """
    own, frames = places_for(weather.variable, places), []
    starts, issued = (pd.DatetimeIndex(times, tz="UTC").as_unit("us") for times in (weather.starts, weather.issued))
    times = {"period_start": starts, "issued_at": issued}
    for name in series_from(weather.variable, places):
        weights = _RECIPES[name].weights(own)
        local = _RECIPES[name].curve(weather.values[:, weights > 0])
        mean = (local * weights[weights > 0]).sum(axis=1) / weights.sum()
        frames.append(pd.DataFrame({"series": name, **times, "value": mean.round(2)})[np.isfinite(mean)])
    return pd.concat(frames, ignore_index=True)
