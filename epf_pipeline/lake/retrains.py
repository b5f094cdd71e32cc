"""The `models` layer: a file per market, method and year, and in it a row per retrain with its forecast.

A retrain and its forecast share a row, so one atomic write stores both or neither. Rows are never removed.
"""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.parts import PARTS, SHAPES, stacked
from epf_pipeline.engine.runner import Outcome
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.older_formats import read_retrain_record
from epf_pipeline.lake.parquet import conformed, record_paths, with_column, write_record
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now
from epf_pipeline.methods.interface import BAND_COLUMNS
from epf_pipeline.reasons import Explained, Reasons, parsed


@dataclass(frozen=True)
class Retrain(Explained):
    """A row of the table `retrains`, with what is needed to tell whether it still holds, and its forecast."""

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
    code_version: str
    inputs: str
    days_ahead: int | None
    provisional: bool
    is_current: bool
    reasons: Reasons
    outlook_reasons: Reasons
    data_as_of: datetime
    """When the features were read."""
    recipe: str | None
    """JSON: which data it read, and which of its parameters the user chose."""
    digests: str | None
    """JSON: its `Digests`. Formats 1 and 2 have the two fingerprints instead."""
    fingerprint: str | None = None
    outlook_fingerprint: str | None = None
    grids: dict[str, Floats] = field(default_factory=dict)
    """Flat arrays: the `PARTS` of the day, and `later_PART` for the days after it."""

    @property
    def hourly(self) -> Floats | None:
        """(24,)"""
        return self.grids.get("hourly")

    @property
    def points(self) -> Floats | None:
        return None if self.hourly is None else self.outlook("hourly")

    @property
    def bands(self) -> Floats | None:
        return self.outlook("bands") if self.grids.keys() & _BAND_GRIDS else None

    def outlook(self, part: str) -> Floats:
        """One of the `SHAPES` for each day of the outlook, NaN where a day lacks it."""
        values = np.full((1 + len(self.grids.get("later_hourly", ())) // 24, *SHAPES[part]), np.nan)
        if part == "bands" and "quantiles" in self.grids:
            values[0] = self.grids["quantiles"].reshape(24, -1)[:, BAND_COLUMNS]
        for name, rows in ((part, values[:1]), (f"later_{part}", values[1:])):
            if name in self.grids:
                rows[:] = self.grids[name].reshape(rows.shape)
        return values


_FACTS = [each.name for each in fields(Retrain) if each.name != "grids"]
_GRIDS = [*PARTS, *(f"later_{part}" for part in SHAPES if part != "quantiles")]
_BAND_GRIDS = ["quantiles", "later_bands"]
_TYPES = {column.name: column.type for column in TABLES["retrains"].arrow} | {"data_as_of": pa.timestamp("us", "UTC")}
_SCHEMA = pa.schema(
    {name: _TYPES.get(name, pa.string()) for name in _FACTS} | dict.fromkeys(_GRIDS, pa.list_(pa.float64()))
)
_REASONS = "reasons", "outlook_reasons"


def stored_grids(outcome: Outcome) -> dict[str, Floats]:
    """What a retrain keeps of a forecast."""
    grids = {}
    for name in _GRIDS:
        part = name.removeprefix("later_")
        values = stacked(outcome.days[:1] if name == part else outcome.days[1:], part)
        if np.isfinite(values).any():
            grids[name] = values.ravel()
    return grids


def retrain_files(lake: Lake, market: str, method: str | None = None) -> list[Path]:
    return record_paths(lake.folder("models", market, method), "*.parquet" if method else "*/*.parquet")


def read_retrains(
    file: Path,
    first: date = date.min,
    last: date = date.max,
    replaced: bool = False,
    points_only: bool = False,
    bands: bool = False,
) -> list[Retrain]:
    """The retrains of one file by delivery day; those that are no longer current only on request.

    `points_only` leaves out all but the hourly forecasts, which is many times quicker. `bands` puts those back.
    """
    grids = ["hourly", "later_hourly", *_BAND_GRIDS * bands] if points_only else _GRIDS
    table = _read(file, [*_FACTS, *grids])
    wanted = (pc.field("delivery_day") >= first) & (pc.field("delivery_day") <= last)
    table = table.filter(wanted if replaced else wanted & pc.field("is_current"))
    rows = [Retrain(**row | {key: parsed(row[key]) for key in _REASONS}) for row in table.select(_FACTS).to_pylist()]
    for name in grids:
        column = table[name].combine_chunks()
        offsets, values = column.offsets.to_numpy(), column.values.to_numpy(zero_copy_only=False)
        for n in np.flatnonzero(np.diff(offsets)):
            rows[n].grids[name] = values[offsets[n] : offsets[n + 1]]
    return sorted(rows, key=lambda retrain: (retrain.delivery_day, retrain.fitted_at))


def current_retrains(
    lake: Lake,
    market: str,
    method: str,
    first: date = date.min,
    last: date = date.max,
    points_only: bool = False,
    bands: bool = False,
) -> dict[date, Retrain]:
    return {
        retrain.delivery_day: retrain
        for file in retrain_files(lake, market, method)
        if first.year <= int(file.stem) <= last.year
        for retrain in read_retrains(file, first, last, points_only=points_only, bands=bands)
    }


def add_retrains(lake: Lake, retrains: Sequence[Retrain], force: bool = False) -> None:
    """Stores retrains of one method. One is dropped if a concurrent run stored the same, or a newer, meanwhile.

    A retrain that is not current is recorded, and replaces nothing.
    """
    for year, group in groupby(retrains, key=lambda retrain: retrain.delivery_day.year):
        new = list(group)
        market, method, days = new[0].market, new[0].method, [row.delivery_day for row in new]
        file = lake.folder("models", market, method) / f"{year}.parquet"
        with lake.lock("models", market, method):
            seen = {row.delivery_day: row for row in read_retrains(file, min(days), max(days), points_only=True)}
            if new := [row for row in new if force or _replaces(row, seen.get(row.delivery_day))]:
                rows = [vars(row) | row.grids | {key: json.dumps(getattr(row, key)) for key in _REASONS} for row in new]
                stored = _read(file, _SCHEMA.names)
                hit = _on_days(stored, [row.delivery_day for row in new if row.is_current])
                # Replaced rows keep their day's point forecast, and lose the rest, which is a hundred times as large.
                old = with_column(stored.filter(hit).select([*_FACTS, "hourly", "quarter_hours"]), "is_current", False)
                tables = conformed(old, _SCHEMA), stored.filter(pc.invert(hit)), pa.Table.from_pylist(rows, _SCHEMA)
                write_record(file, pa.concat_tables(tables))


def confirm_retrains(lake: Lake, market: str, method: str, days: Collection[date]) -> None:
    """Their current retrains are no longer provisional: the morning has come, and would give the same."""
    for year in {day.year for day in days}:
        file = lake.folder("models", market, method) / f"{year}.parquet"
        with lake.lock("models", market, method):
            stored = _read(file, _SCHEMA.names)
            still = pc.and_not(stored["provisional"], pc.and_(_on_days(stored, days), stored["is_current"]))
            write_record(file, with_column(stored, "provisional", still))


def _read(file: Path, columns: Sequence[str]) -> pa.Table:
    schema, table = pa.schema(map(_SCHEMA.field, columns)), read_retrain_record(file, columns)
    return schema.empty_table() if table is None else conformed(table, schema)


def _on_days(stored: pa.Table, days: Collection[date]) -> pa.ChunkedArray:
    return pc.is_in(stored["delivery_day"], pa.array(list(days), pa.date32()))


def _replaces(retrain: Retrain, stored: Retrain | None) -> bool:
    if stored is None:
        return True
    same = all(getattr(retrain, name) == getattr(stored, name) for name in ("code_version", "params", "digests"))
    duplicate = same and not retrain.has_failure and not stored.has_failure
    return not duplicate and not retrain.data_as_of < stored.data_as_of <= now()
