"""The `models` layer: a file per market, method and year, and in it a row per retrain with its forecast.

A retrain and its forecast share a row, so one atomic write stores both or neither. Rows are never removed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.arrays import Floats
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_record, record_paths, write_record
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now
from epf_pipeline.methods.interface import Forecast

PARTS = {
    "hourly": (24,),
    "bands": (24, 7),
    "negative_chance": (24,),
    "quarter_hours": (96,),
    "quarter_hour_bands": (96, 7),
    "block_bands": (2, 7),
}
"""The shape of each part of one day's forecast. Bands are at `BAND_LEVELS`."""

_GRIDS = ("quantiles", *PARTS, *(f"later_{part}" for part in PARTS))
_SCHEMA = pa.schema(
    [
        *TABLES["retrains"].arrow,
        ("fingerprint", pa.string()),
        ("outlook_fingerprint", pa.string()),
        ("recipe", pa.string()),
        ("data_as_of", pa.timestamp("us", "UTC")),
        *((name, pa.list_(pa.float64())) for name in _GRIDS),
    ]
)
_BAND_COLUMNS = [4, 9, 24, 49, 74, 89, 94]


@dataclass(frozen=True)
class Retrain:
    market: str
    method: str
    delivery_day: date
    run_id: str
    fitted_at: datetime
    train_start: date | None
    train_end: date | None
    params: str
    fit_seconds: float
    status: str
    note: str | None
    code_version: str
    inputs: str
    fingerprint: str
    """Of everything that the forecast depends on; empty if the day is to be tried again."""
    data_as_of: datetime
    """When the features were read."""
    days_ahead: int | None = None
    outlook_fingerprint: str | None = None
    outlook_note: str | None = None
    recipe: str | None = None
    """JSON: what is needed to work the fingerprint out again once the method's code has changed."""
    is_current: bool = True
    grids: dict[str, Floats] = field(default_factory=dict)
    """Flat arrays: `quantiles`, the `PARTS` of the day, and `later_PART` for the days after it."""

    @property
    def hourly(self) -> Floats | None:
        """(24,)"""
        return self.grids.get("hourly")

    @property
    def quantiles(self) -> Floats | None:
        """(24 x 99,)"""
        return self.grids.get("quantiles")

    @property
    def quarter_hours(self) -> Floats | None:
        """(96,)"""
        return self.grids.get("quarter_hours")

    @property
    def is_failure(self) -> bool:
        """Also where a simpler method then stood in."""
        return not self.fingerprint

    def outlook(self, part: str) -> Floats:
        """One of the `PARTS` for each day of the outlook, NaN where a day lacks it. Needs a forecast."""
        days = 1 + len(self.grids.get("later_hourly", ())) // 24
        values = np.full((days, *PARTS[part]), np.nan)
        if part == "bands" and self.quantiles is not None:
            values[0] = self.quantiles.reshape(24, -1)[:, _BAND_COLUMNS]
        for name, rows in ((part, values[:1]), (f"later_{part}", values[1:])):
            if name in self.grids:
                rows[:] = self.grids[name].reshape(rows.shape)
        return values


def stored_grids(forecast: Forecast) -> dict[str, Floats]:
    """What a retrain keeps of a forecast. Of the later days' quantiles, that is their bands."""
    grids = {name: getattr(forecast, name, None) for name in ("quantiles", *PARTS)}
    for part, shape in PARTS.items():
        days = [_bands(day) if part == "bands" else getattr(day, part) for day in forecast.later]
        if any(values is not None for values in days):
            grids[f"later_{part}"] = np.array([np.full(shape, np.nan) if values is None else values for values in days])
    return {name: values.ravel() for name, values in grids.items() if values is not None}


def _bands(forecast: Forecast) -> Floats | None:
    return None if forecast.quantiles is None else forecast.quantiles[:, _BAND_COLUMNS]


def retrain_files(lake: Lake, market: str, method: str | None = None) -> list[Path]:
    return record_paths(lake.folder("models", market, method), "*.parquet" if method else "*/*.parquet")


def read_retrains(file: Path, replaced: bool = False, points_only: bool = False) -> list[Retrain]:
    """The retrains of one file by delivery day; those that are no longer current only on request.

    `points_only` leaves out all but the hourly forecasts, which is many times quicker.
    """
    grids = ("hourly", "later_hourly") if points_only else _GRIDS
    schema = pa.schema(column for column in _SCHEMA if column.name in grids or column.name not in _GRIDS)
    table = read_record(file, schema.names)
    if table is None:
        return []
    table = conformed(table if replaced else table.filter(table["is_current"]), schema)
    rows = [Retrain(**row) for row in table.drop_columns(list(grids)).to_pylist()]
    for name in grids:
        column = table[name].combine_chunks()
        offsets, values = column.offsets.to_numpy(), column.values.to_numpy(zero_copy_only=False)
        for n in np.flatnonzero(np.diff(offsets)):
            rows[n].grids[name] = values[offsets[n] : offsets[n + 1]]
    return sorted(rows, key=lambda retrain: retrain.delivery_day)


def current_retrains(
    lake: Lake, market: str, method: str, first: date = date.min, last: date = date.max, points_only: bool = False
) -> dict[date, Retrain]:
    return {
        retrain.delivery_day: retrain
        for file in retrain_files(lake, market, method)
        if first.year <= int(file.stem) <= last.year
        for retrain in read_retrains(file, points_only=points_only)
        if first <= retrain.delivery_day <= last
    }


def add_retrains(lake: Lake, retrains: Sequence[Retrain], force: bool = False) -> None:
    """Stores retrains of one method. One is dropped if a concurrent run stored the same, or a newer, meanwhile.

    A retrain that is not current is recorded, and replaces nothing.
    """
    for year, group in groupby(retrains, key=lambda retrain: retrain.delivery_day.year):
        new = list(group)
        market, method = new[0].market, new[0].method
        file = lake.folder("models", market, method) / f"{year}.parquet"
        with lake.lock("models", market, method):
            stored = read_record(file)
            stored = _SCHEMA.empty_table() if stored is None else conformed(stored, _SCHEMA)
            facts = stored.select(["delivery_day", "is_current", "fingerprint", "outlook_fingerprint", "data_as_of"])
            seen = {row["delivery_day"]: row for row in facts.to_pylist() if row["is_current"]}
            new = [
                row for row in new if force or row.delivery_day not in seen or _replaces(row, seen[row.delivery_day])
            ]
            if new:
                added = pa.Table.from_pylist([vars(row) | row.grids for row in new], _SCHEMA)
                days = added["delivery_day"].filter(added["is_current"])
                write_record(file, pa.concat_tables([*_replaced(stored, days), added]))


def _replaces(retrain: Retrain, stored: dict[str, Any]) -> bool:
    same_outlook = (retrain.outlook_fingerprint or None) in (None, stored["outlook_fingerprint"])
    duplicate = retrain.fingerprint == stored["fingerprint"] != "" and same_outlook
    return not duplicate and not retrain.data_as_of < stored["data_as_of"] <= now()


def _replaced(stored: pa.Table, days: pa.ChunkedArray) -> Iterable[pa.Table]:
    """Replaced rows keep their day's point forecast, and lose the rest, which is a hundred times as large."""
    hit = pc.is_in(stored["delivery_day"], days.combine_chunks())
    old = stored.filter(hit).drop_columns([name for name in _GRIDS if name not in ("hourly", "quarter_hours")])
    old = old.drop_columns("is_current").append_column("is_current", pa.repeat(False, len(old)))
    return conformed(old, _SCHEMA), stored.filter(pc.invert(hit))
