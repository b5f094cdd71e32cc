"""The feature table as Parquet: `price_d1_h00` is hour 0 of the day before the row's delivery day."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from epf_pipeline.arrays import Floats
from epf_pipeline.features.plausibility import Flaw
from epf_pipeline.features.table import AtGate, FeatureTable, LaggedSeries
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, signature_of, write_table

_FLAGS = ("holiday", "before_holiday", "clears_in_quarter_hours")


def features_file(lake: Lake, market: str) -> Path:
    return lake.folder("features", market) / "features.parquet"


def write_features(lake: Lake, market: str, table: FeatureTable, signature: str) -> None:
    columns: dict[str, Any] = {
        "delivery_day": np.datetime64(table.first_day) + np.arange(len(table)).astype("timedelta64[D]")
    }
    columns |= {flag: getattr(table, flag) for flag in _FLAGS}
    everything = {table.target_name: table.target} | table.inputs
    for name, series in everything.items():
        columns[f"{name}_d{series.lag}_complete"] = series.real
        columns |= dict(zip(_slots(name, series.lag, 24), series.values.T, strict=True))
        if series.at_gate is not None:
            columns[f"{name}_at_gate"] = _lists(series.at_gate.values)
            columns[f"{name}_at_gate_complete"] = series.at_gate.real
        if series.later is not None:
            columns[f"{name}_later_days"] = _lists(series.later)
    if table.quarter_hours is not None:
        columns |= dict(zip(_slots(table.target_name, table.target.lag, 96), table.quarter_hours.T, strict=True))
    layout = {
        "origin": table.origin.isoformat(),
        "target": table.target_name,
        "limits": table.limits,
        "lags": {name: series.lag for name, series in everything.items()},
        "settled_after": {name: s.at_gate.days for name, s in everything.items() if s.at_gate is not None},
        "flaws": {name: [*series.flaws.items()] for name, series in everything.items()},
        "old_issues": {name: [*series.old_issues.items()] for name, series in everything.items()},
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

    def lists(name: str, *shape: int) -> Any:
        if name not in stored.schema.names:
            return None
        return stored[name].combine_chunks().flatten().to_numpy().reshape(len(stored), *shape)

    series = {}
    for name, lag in layout["lags"].items():
        at_gate = None
        if days := layout["settled_after"].get(name):
            at_gate = AtGate(days, lists(f"{name}_at_gate", 24), stored[f"{name}_at_gate_complete"].to_numpy())
        values, real = grid(_slots(name, lag, 24)), stored[f"{name}_d{lag}_complete"].to_numpy()
        later, flaws = lists(f"{name}_later_days", -1, 24), {row: Flaw(flaw) for row, flaw in layout["flaws"][name]}
        series[name] = LaggedSeries(lag, values, real, at_gate, later, flaws, dict(layout["old_issues"][name]))
    target = series.pop(layout["target"])
    quarters = _slots(layout["target"], target.lag, 96)
    return FeatureTable(
        first_day=stored["delivery_day"][0].as_py(),
        origin=date.fromisoformat(layout["origin"]),
        target_name=layout["target"],
        limits=tuple(layout["limits"]),
        target=target,
        inputs=series,
        quarter_hours=grid(quarters) if quarters[0] in stored.schema.names else None,
        **{flag: stored[flag].to_numpy() for flag in _FLAGS},
    )


def _lists(values: Floats) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(values.ravel(), values[0].size)


def _slots(name: str, lag: int, count: int) -> list[str]:
    return [f"{name}_d{lag}_{'h' if count == 24 else 'q'}{slot:02}" for slot in range(count)]
