"""Reads a user's own weather by place: a CSV or Parquet table with a row for each place, hour and issue."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import InputError
from epf_pipeline.markets.places import Place
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for
from epf_pipeline.wording import listed, quoted

_KEYS = ("time", "issued", "place")
# column: its variable, its unit, and the lowest and highest value that it can have in that unit
_COLUMNS = {
    "wind_speed_100m": ("wind", "m/s", 0, 70),
    "wind_speed_10m": ("wind", "m/s", 0, 50),
    "radiation": ("radiation", "W/m²", -10, 1400),
    "daily_radiation": ("radiation", "W/m²", 0, 500),
    "temperature": ("temperature", "°C", -70, 60),
}
_FROM_10_TO_100_METRES = 10 ** (1 / 7)
"""Wind grows with the seventh root of height."""
_WITH_OFFSET = r".*\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d(:?\d\d)?)"


def read_place_table(content: bytes, places: Sequence[Place]) -> list[LocalWeather]:
    """Each variable that the table has and the places need. Other places and columns are passed over."""
    table = _table(content)
    columns: dict[str, str] = {}
    for column, (variable, *_) in _COLUMNS.items():
        if column in table and places_for(variable, places):
            columns.setdefault(variable, column)
    if not columns:
        raise InputError(
            f"has no weather that the market's places need. Give it any of the columns {listed(_COLUMNS)}, "
            "and set `places` in epf.toml."
        )
    keys = pd.MultiIndex.from_arrays([_instants(table, "time"), _instants(table, "issued"), table["place"].astype(str)])
    _refuse(table, "time", keys.get_level_values(0).floor("15min") != keys.get_level_values(0), "starts no hour")
    _refuse(table, "time", keys.get_level_values(0).minute != keys[0][0].minute, "is not hourly like the first row")
    _refuse(table, "place", keys.duplicated(), "is there twice for this time and issue. Keep one row")
    return [_local_weather(_numbers(table, column).set_axis(keys), column, places) for column in columns.values()]


def _table(content: bytes) -> pd.DataFrame:
    try:
        stream = io.BytesIO(content)
        table = pd.read_parquet(stream) if content.startswith(b"PAR1") else pd.read_csv(stream, dtype=str)
    except (ValueError, OSError, pa.ArrowException):
        raise InputError("is neither Parquet nor CSV in UTF-8 with commas. Save it as one of those.") from None
    if absent := [key for key in _KEYS if key not in table]:
        raise InputError(f"has no column {listed(map(quoted, absent), 'or')}. It needs {listed(_KEYS)}.")
    if table.empty:
        raise InputError("has no rows. Export it again with the days that you want.")
    return table


def _refuse(table: pd.DataFrame, column: str, faulty: Sequence[bool] | pd.Series, fault: str) -> None:
    for row in np.flatnonzero(faulty)[:1]:
        raise InputError(f"row {row + 1}, {column}: {quoted(table[column].iloc[row])} {fault}.")


def _instants(table: pd.DataFrame, column: str) -> pd.DatetimeIndex:
    """In UTC, without a zone."""
    cells = table[column]
    if not isinstance(cells.dtype, pd.DatetimeTZDtype):
        texts = cells.astype(str)
        cells = pd.to_datetime(
            texts.where(texts.str.fullmatch(_WITH_OFFSET)), format="ISO8601", utc=True, errors="coerce"
        )
    _refuse(table, column, cells.isna(), "is no time with an offset. Write it as in 2025-01-31T23:00Z")
    return pd.DatetimeIndex(cells).tz_convert(None)


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    _, unit, lowest, highest = _COLUMNS[column]
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    wrong = table[column].notna() & ~values.between(lowest, highest)
    _refuse(table, column, wrong, f"is no number from {lowest} to {highest}. Give it in {unit}, or leave it empty")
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
