"""The stored figures of studies."""

from collections.abc import Sequence

import pyarrow as pa

from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.parquet import write_table
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now

Row = tuple[str, str, str, float | None, float | None]
"""Table, row, metric, measured value, published value."""


def write_study_results(lake: Lake, study: str, market: str, rows: Sequence[Row]) -> None:
    """Replaces the figures of one study on one market."""
    schema, run_at = TABLES["study_results"].arrow, now()
    records = [(study, market, *(None if value != value else value for value in row), run_at) for row in rows]
    table = pa.Table.from_pylist([dict(zip(schema.names, record, strict=True)) for record in records], schema)
    write_table(lake.root / "studies" / f"{slug(study)}-{slug(market)}.parquet", table)
