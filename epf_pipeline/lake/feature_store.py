"""The feature table as Parquet: `price_d1_h00` is hour 0 of the day before the row's delivery day."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.features.table import FeatureTable, LaggedSeries
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, signature_of, write_table

_FLAGS = ("holiday", "before_holiday", "clears_in_quarter_hours")


def features_file(lake: Lake, market: str) -> Path:
    return lake.folder("features", market) / "features.parquet"


def write_features(lake: Lake, market: str, table: FeatureTable, signature: str) -> None:
    columns: dict[str, NDArray[Any]] = {
        "delivery_day": np.datetime64(table.first_day) + np.arange(len(table)).astype("timedelta64[D]")
    }
    columns |= {flag: getattr(table, flag) for flag in _FLAGS}
    everything = {table.target_name: table.target} | table.inputs
    for name, series in everything.items():
        columns[f"{name}_d{series.lag}_complete"] = series.real
        columns |= dict(zip(_slots(name, series.lag, 24), series.values.T, strict=True))
    if table.quarter_hours is not None:
        columns |= dict(zip(_slots(table.target_name, table.target.lag, 96), table.quarter_hours.T, strict=True))
    layout = {
        "origin": table.origin.isoformat(),
        "target": table.target_name,
        "lags": {name: series.lag for name, series in everything.items()},
    }
    write_table(features_file(lake, market), pa.table(columns, metadata={"layout": json.dumps(layout)}), signature)


def read_features(lake: Lake, market: str, signature: str) -> FeatureTable | None:
    """None unless the file is whole and was written with this signature."""
    stored = read_table(features_file(lake, market))
    if stored is None or signature_of(stored) != signature:
        return None
    layout = json.loads(stored.schema.metadata[b"layout"])

    def grid(names: list[str]) -> Floats:
        return np.column_stack([stored[name].to_numpy() for name in names])

    series = {
        name: LaggedSeries(lag, grid(_slots(name, lag, 24)), stored[f"{name}_d{lag}_complete"].to_numpy())
        for name, lag in layout["lags"].items()
    }
    target = series.pop(layout["target"])
    quarters = _slots(layout["target"], target.lag, 96)
    return FeatureTable(
        first_day=stored["delivery_day"][0].as_py(),
        origin=date.fromisoformat(layout["origin"]),
        target_name=layout["target"],
        target=target,
        inputs=series,
        quarter_hours=grid(quarters) if quarters[0] in stored.schema.names else None,
        **{flag: stored[flag].to_numpy() for flag in _FLAGS},
    )


def _slots(name: str, lag: int, count: int) -> list[str]:
    return [f"{name}_d{lag}_{'h' if count == 24 else 'q'}{slot:02}" for slot in range(count)]
