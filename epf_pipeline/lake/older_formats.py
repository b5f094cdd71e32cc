"""Reads the records of formats 1 and 2 as those of today. `chain/older_digests.py` does so for their fingerprints."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.lake.parquet import read_record, with_column
from epf_pipeline.markets.market import Market
from epf_pipeline.reasons import Code, reason

_EXPLAINING = ["market", "delivery_day", "fitted_at", "is_current", "status", "note", "outlook_note", "fingerprint"]


def read_retrain_record(file: Path, columns: Sequence[str]) -> pa.Table | None:
    """Older retrains have their reasons in words alone, and no mark on the evening's."""
    table = read_record(file, [*columns, "reasons"] if "reasons" not in columns else columns)
    if table is None or "reasons" in table.schema.names:
        return table
    older = read_record(file, [*_EXPLAINING, "days_ahead", "later_hourly"])
    assert older is not None
    rows = older.to_pylist()
    table = with_column(table, "reasons", pa.array([json.dumps(_reasons(row)) for row in rows]))
    table = with_column(table, "outlook_reasons", pa.array([json.dumps(_outlook_reasons(row)) for row in rows]))
    market = _market(Lake(file.parents[3]), older)
    return with_column(table, "provisional", _before_the_morning(market, older["fitted_at"], older["delivery_day"]))


def _reasons(row: dict[str, Any]) -> list[Any]:
    if not row["fingerprint"]:
        return [reason(Code.FAILED, error=row["note"])]
    return [reason(Code.OLDER_NOTE, note=row["note"])] if row["note"] else []


def _outlook_reasons(row: dict[str, Any]) -> list[Any]:
    if not (note := row.get("outlook_note")):
        return []
    cut_short = row["is_current"] and len(row["later_hourly"] or ()) < 24 * (row["days_ahead"] - 1)
    return [reason(Code.FAILED, error=note) if cut_short else reason(Code.OLDER_NOTE, note=note)]


def read_issued_record(file: Path) -> pa.Table | None:
    """Older lakes have two records: the morning's forecasts in `issued`, and outlooks in `issued_outlook`."""
    table = read_record(file)
    if table is None or "recorded_in" in table.schema.names:
        return table
    lake = Lake(file.parents[2])
    table, market = with_column(table, "minutes", 60), _market(lake, table)
    if "days_ahead" in table.schema.names:
        first_days = table["delivery_day"].to_numpy() - (table["days_ahead"].to_numpy() - 1).astype("timedelta64[D]")
        table = with_column(table, "provisional", _before_the_morning(market, table["issued_at"], first_days))
        return with_column(table, "recorded_in", "issued_outlook")
    known = {"days_ahead": 1, "provisional": False, "recorded_in": "issued_forecasts"}
    for name, values in (known | {"target": _targets(lake, market, table.to_pandas())}).items():
        table = with_column(table, name, values)
    return table


def _market(lake: Lake, table: pa.Table) -> Market:
    name = table["market"][0].as_py()
    return read_config(lake).markets.get(name) or Market(name=name, timezone="UTC")


def _before_the_morning(market: Market, made_at: pa.ChunkedArray, days: Any) -> pa.Array:
    made_on = market.clock.delivery_days(made_at.to_pandas())
    return pa.array(np.asarray(days) - made_on > np.timedelta64(1, "D"))


def _targets(lake: Lake, market: Market, rows: pd.DataFrame) -> pa.Array:
    """Format 1 did not record the target. Its issues are of the price if they lie nearer to it than to today's."""
    targets = rows.get("target", pd.Series(None, rows.index, object))
    forecast = rows[targets.isna()].set_index("period_start")["forecast"]
    observed = by_series(read_observations(lake, market.name), observed_only=True)
    names = [name for name in (market.target, "price") if name in observed]
    errors = pd.Series({name: (forecast - observed[name].reindex(forecast.index)).abs().mean() for name in names})
    return pa.array(targets.fillna(errors.idxmin() if errors.notna().any() else market.target), pa.string())
