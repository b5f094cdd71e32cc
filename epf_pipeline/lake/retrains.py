"""The `models` layer: a file per market, method and year, and in it a row per retrain with its forecast.

A retrain and its forecast share a row, so one atomic write stores both or neither. Rows are never removed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.arrays import Floats
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_record, record_paths, write_record
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now

KEPT_MODELS = 7

_GRIDS = ("hourly", "quantiles", "quarter_hours")
_SCHEMA = pa.schema(
    [
        *TABLES["retrains"].arrow,
        ("fingerprint", pa.string()),
        ("data_as_of", pa.timestamp("us", "UTC")),
        *((name, pa.list_(pa.float64())) for name in _GRIDS),
    ]
)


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
    hourly: Floats | None = None
    """(24,)"""
    quantiles: Floats | None = None
    """(24 x 99,)"""
    quarter_hours: Floats | None = None
    """(96,)"""


def retrain_files(lake: Lake, market: str, method: str | None = None) -> list[Path]:
    return record_paths(lake.folder("models", market, method), "*.parquet" if method else "*/*.parquet")


def read_current(file: Path) -> list[Retrain]:
    """The retrains of one file that nothing has replaced, by delivery day."""
    table = read_record(file)
    if table is None:
        return []
    table = table.filter(table["is_current"]).sort_by("delivery_day")
    rows = table.drop_columns(["is_current", *_GRIDS]).to_pylist()
    for name in _GRIDS:
        column = table[name].combine_chunks()
        present = np.flatnonzero(column.is_valid().to_numpy(zero_copy_only=False))
        if present.size:
            for position, grid in zip(present, column.flatten().to_numpy().reshape(present.size, -1), strict=True):
                rows[position][name] = grid
    return [Retrain(**row) for row in rows]


def current_retrains(
    lake: Lake, market: str, method: str, first: date = date.min, last: date = date.max
) -> dict[date, Retrain]:
    return {
        retrain.delivery_day: retrain
        for file in retrain_files(lake, market, method)
        if first.year <= int(file.stem) <= last.year
        for retrain in read_current(file)
        if first <= retrain.delivery_day <= last
    }


def add_retrains(lake: Lake, retrains: Sequence[Retrain], force: bool = False) -> None:
    """Stores retrains of one method. One is dropped if a concurrent run stored the same, or a newer, meanwhile."""
    for year, group in groupby(retrains, key=lambda retrain: retrain.delivery_day.year):
        new = list(group)
        market, method = new[0].market, new[0].method
        file = lake.folder("models", market, method) / f"{year}.parquet"
        with lake.lock("models", market, method):
            stored = read_record(file)
            stored = _SCHEMA.empty_table() if stored is None else stored
            current = stored.filter(stored["is_current"]).select(["delivery_day", "fingerprint", "data_as_of"])
            seen = {row["delivery_day"]: (row["fingerprint"], row["data_as_of"]) for row in current.to_pylist()}
            new = [
                row for row in new if force or row.delivery_day not in seen or _replaces(row, *seen[row.delivery_day])
            ]
            if new:
                added = pa.Table.from_pylist([vars(row) | {"is_current": True} for row in new], _SCHEMA)
                write_record(file, pa.concat_tables([*_replaced(stored, added["delivery_day"]), added]))


def _replaces(retrain: Retrain, fingerprint: str, data_as_of: datetime) -> bool:
    duplicate = retrain.fingerprint == fingerprint != ""
    return not duplicate and not retrain.data_as_of < data_as_of <= now()


def _replaced(stored: pa.Table, days: pa.ChunkedArray) -> Iterable[pa.Table]:
    """Replaced rows keep their hourly forecast and lose their quantiles, which are a hundred times as large."""
    hit = pc.is_in(stored["delivery_day"], days.combine_chunks())
    old = stored.filter(hit)
    for name, values in (("is_current", pa.repeat(False, len(old))), ("quantiles", pa.nulls(len(old)))):
        field = _SCHEMA.field(name)
        old = old.set_column(_SCHEMA.get_field_index(name), field, values.cast(field.type))
    return old, stored.filter(pc.invert(hit))


def model_file(lake: Lake, market: str, method: str, day: date, fingerprint: str) -> Path:
    return lake.folder("models", market, method) / "fitted" / f"{day}-{fingerprint}.pickle"


def keep_model(lake: Lake, retrain: Retrain, model: bytes) -> None:
    """Stores a pickled model, and removes all but those of the newest days."""
    file = model_file(lake, retrain.market, retrain.method, retrain.delivery_day, retrain.fingerprint)
    write_bytes(file, model)
    others = [other for other in file.parent.glob("*.pickle") if other.name[:10] != file.name[:10]]
    for old in set(file.parent.glob("*.pickle")) - set(sorted([file, *others])[-KEPT_MODELS:]):
        old.unlink(missing_ok=True)
