"""Reads a user's own weather by place: a table with a row for each place, hour and issue."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats, Times
from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.places import Place
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.stamps import parse_stamps
from epf_pipeline.sources.cells.units import scale_to
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context
from epf_pipeline.sources.layout import Scale
from epf_pipeline.sources.weather.ranges import RANGES, is_too_windy
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for
from epf_pipeline.wording import listed, plain, quoted

_KEYS = ("time", "issued", "place")
# column: its variable, its unit, and the lowest and highest value that it can have in that unit
_COLUMNS = {
    "wind_speed_100m": ("wind", "m/s", *RANGES["wind"]),
    "wind_speed_10m": ("wind", "m/s", 0, 50),
    "radiation": ("radiation", "W/m²", *RANGES["radiation"]),
    "daily_radiation": ("radiation", "W/m²", 0, 500),
    "temperature": ("temperature", "°C", *RANGES["temperature"]),
}
_FROM_10_TO_100_METRES = 10 ** (1 / 7)
"""Wind grows with the seventh root of height."""


def read_place_table(content: bytes, market: Market, is_new: bool = False) -> list[LocalWeather]:
    """Each variable that the table has and the places need. Only a new file is doubted for the level of its wind."""
    context = Context(market)
    tables = (sheet.under_header(*_KEYS) for sheet in Document("", content, context.options).sheets())
    if not (table := next(filter(None, tables), None)):
        raise InputError(f"has no rows under a header with {listed(_KEYS)}. Save them as CSV, Excel or Parquet.")
    names = [plain(re.sub(r"[\[(].*", "", name)).replace(" ", "_") for name in table.header]
    columns: dict[str, str] = {}
    for name, (variable, *_) in _COLUMNS.items():
        if name in names and places_for(variable, market.places):
            columns.setdefault(variable, name)
    if not columns:
        raise InputError(
            f"has no weather that the market's places need. Give it any of the columns {listed(_COLUMNS)}, "
            "and set `places` in epf.toml."
        )
    time, issued, place = map(table.column, _KEYS)
    starts = pd.DatetimeIndex(_instants(table, time, context))
    keys = pd.MultiIndex.from_arrays([starts, _instants(table, issued, context), table.texts(place)])
    _refuse(table, time, starts.floor("15min") != starts, "starts no hour")
    _refuse(table, time, starts.minute != starts[0].minute, "is not hourly like the first row")
    _refuse(table, place, keys.duplicated(), "is there twice for this time and issue. Keep one row")
    return [
        _local_weather(_numbers(table, names.index(name), name, keys, is_new, context), name, market.places)
        for name in columns.values()
    ]


def _refuse(table: Sheet, column: int, faulty: Flags, fault: str) -> None:
    for row in np.flatnonzero(faulty)[:1]:
        raise InputError(f"{table.cell_place(column, row)}: {quoted(table.cells[row, column])} {fault}.")


def _instants(table: Sheet, column: int, context: Context) -> Times:
    stamps = parse_stamps(table.texts(column), partial(table.cell_place, column), context)
    _refuse(table, column, np.isnan(stamps.offsets), "is no time with an offset. Write it as in 2025-01-31T23:00Z")
    return stamps.instants


def _numbers(table: Sheet, column: int, name: str, keys: pd.MultiIndex, is_new: bool, context: Context) -> pd.Series:
    _, unit, lowest, highest = _COLUMNS[name]
    stated = scale_to(unit, re.sub(r"^[^\[(]*", "", table.header[column]))
    scale = stated or Scale()
    values = pd.Series(column_numbers(table, column, context) * scale.factor + scale.offset, keys)
    if is_new and unit == "m/s" and not stated and is_too_windy(values.mean(), len(keys.unique(0))):
        raise InputError(
            f"its {name} has a mean of {values.mean():.1f}, which looks like km/h and not m/s. "
            f"Say which it is in the header: '{name} (km/h)' or '{name} (m/s)'."
        )
    wrong = np.asarray((values < lowest) | (values > highest))
    _refuse(table, column, wrong, f"is not from {lowest} to {highest} {unit}. Put its unit in brackets in the header")
    return values


def _local_weather(values: pd.Series, column: str, places: Sequence[Place]) -> LocalWeather:
    variable = _COLUMNS[column][0]
    own, by_place = places_for(variable, places), values.dropna().unstack()
    if absent := [quoted(place.name) for place in own if place.name not in by_place]:
        raise InputError(
            f"has no {column} for {listed(dict.fromkeys(absent))}. Add their rows, or take them out of `places`."
        )
    starts, issued = (by_place.index.get_level_values(level).to_numpy("datetime64[s]") for level in (0, 1))
    grid = by_place[[place.name for place in own]].to_numpy()
    if column == "wind_speed_10m":
        grid = grid * _FROM_10_TO_100_METRES
    elif column == "daily_radiation":
        grid = grid * np.column_stack([daylight_profile(pd.DatetimeIndex(starts), place) for place in own])
    return LocalWeather(variable, starts, issued, grid)


def daylight_profile(starts: pd.DatetimeIndex, place: Place) -> Floats:
    """Each UTC hour's radiation over the mean of its day, taken to follow the sine of the sun's height."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (starts.day_of_year.to_numpy()[:, None] + 10) / 365.25)
    hour_angle = np.radians(15 * (np.arange(24) + 0.5 - 12) + place.longitude)
    latitude = np.radians(place.latitude)
    sine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    sine = np.maximum(sine, 0)
    return np.asarray(sine[np.arange(len(starts)), starts.hour] / np.maximum(sine.mean(axis=1), 1e-9))
