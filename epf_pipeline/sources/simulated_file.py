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
from epf_pipeline.sources.interface import Context, Reading

_MARK = b"epf_pipeline simulation"


def encode(hourly: Mapping[str, pd.Series]) -> bytes:
    frame = pd.DataFrame(dict(hourly)).rename_axis("period_start").reset_index()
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
    curves = [
        make_curve(name, periods, table[name].to_numpy().astype(float), "", "row {}".format, context)
        for name in table.column_names[1:]
    ]
    return Reading("simulation", "simulated series", curves)
