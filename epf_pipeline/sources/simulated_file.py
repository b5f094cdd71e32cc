"""The raw file of a simulated market: Parquet, marked so that it cannot pass for real data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.periods import Periods
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.interface import Context, Curve, Reading

_MARK = b"epf_pipeline simulation"


def encode(hourly: Mapping[str, pd.Series]) -> bytes:
    """The series are all indexed by period start, or all by period start and `issued_at`."""
    frame = pd.DataFrame(dict(hourly))
    frame = frame.rename_axis(["period_start", *frame.index.names[1:]]).reset_index()
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata({_MARK: b""})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd")
    return bytes(sink.getvalue())


def read(document: Document, context: Context) -> Reading | None:
    if document.kind != "parquet" or _MARK not in document.content:
        return None
    if not context.market.simulated:
        raise InputError("holds simulated values, which are never mixed into a real market.")
    table = pq.ParquetFile(pa.BufferReader(document.content)).read(use_threads=False)
    periods = Periods(table["period_start"].to_numpy().astype("datetime64[s]"), np.full(len(table), 60))
    values = {name: table[name].to_numpy().astype(float) for name in table.column_names[1:] if name != "issued_at"}
    if "issued_at" in table.column_names:
        issued, repairs = table["issued_at"].to_numpy().astype("datetime64[s]"), np.full(len(table), "", object)
        curves = [Curve(name, periods.starts, periods.minutes, each, repairs, issued) for name, each in values.items()]
    else:
        curves = [make_curve(name, periods, each, "", "row {}".format, context) for name, each in values.items()]
    return Reading("simulation", "simulated series", curves)
