"""The values read from each delivery, kept so that cleaning does not open every raw file again.

They share one derived file a market: thousands of small ones would take seconds just to open.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.arrays import Times
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_table, signature_of, write_table
from epf_pipeline.sources.interface import NO_TIME, Curve, Reading

SCHEMA = pa.schema(
    {
        "part": pa.int32(),  # the position of the file within its archive
        "source": pa.string(),
        "series": pa.string(),
        "start": pa.int64(),  # Unix seconds
        "minutes": pa.int16(),
        "value": pa.float64(),
        "repair": pa.string(),
        "issued": pa.timestamp("s"),  # UTC; null without an issue time
    }
)


def values_table(readings: Sequence[Reading]) -> pa.Table:
    found = [(part, reading.source, curve) for part, reading in enumerate(readings) for curve in reading.curves]
    parts, sources, curves = zip(*found, strict=True)
    owner = np.repeat(np.arange(len(curves)), [len(curve.values) for curve in curves])
    columns = {
        "part": np.array(parts)[owner],
        "source": pa.array(sources).take(owner),
        "series": pa.array([curve.series for curve in curves]).take(owner),
        "start": np.concatenate([curve.starts for curve in curves]).astype("datetime64[s]").astype(np.int64),
        "minutes": np.concatenate([curve.minutes for curve in curves]),
        "value": np.concatenate([curve.values for curve in curves]),
        "repair": np.concatenate([curve.repairs for curve in curves]),
        "issued": pa.array(np.concatenate([_issue_times(curve) for curve in curves]), from_pandas=True),
    }
    return pa.table(columns, SCHEMA)


def _issue_times(curve: Curve) -> Times:
    return np.full(len(curve.values), NO_TIME) if curve.issued is None else curve.issued.astype("datetime64[s]")


def read_values(lake: Lake, market: str) -> tuple[str, dict[str, pa.Table]]:
    """The signature of the settings under which they were read, and the values by delivery key."""
    table = read_table(_file(lake, market))
    if table is None or not len(table):
        return "", {}
    runs = pc.run_end_encode(table["key"].combine_chunks())
    ends = runs.run_ends.to_pylist()
    values = conformed(table, SCHEMA)
    spans = zip(runs.values.to_pylist(), [0, *ends], ends, strict=False)
    return signature_of(table), {key: values[start:end] for key, start, end in spans}


def write_values(lake: Lake, market: str, values: Mapping[str, pa.Table], signature: str) -> None:
    table = pa.concat_tables([SCHEMA.empty_table(), *values.values()]).combine_chunks()
    owner = np.repeat(np.arange(len(values)), [len(rows) for rows in values.values()])
    keys = pa.array(list(values), pa.string()).take(owner)
    write_table(_file(lake, market), table.append_column("key", keys), signature)


def _file(lake: Lake, market: str) -> Path:
    return lake.folder("raw", market) / "values.parquet"
