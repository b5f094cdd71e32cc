"""The cleaned series of a market: the `hourly` layer.

Frames have the columns `series`, `period_start` (UTC), `value` and `quality`. `value` is null where nothing
usable is known, and `quality` then says why. Only a value of quality `observed` is ever scored against.
"""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, stored_signature, write_table
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.market import Market

OBSERVED = "observed"

SCHEMA = TABLES["observations"].arrow


def observations_file(lake: Lake, market: str, minutes: int = 60) -> Path:
    return lake.folder("hourly", market) / ("hours.parquet" if minutes == 60 else "quarter_hours.parquet")


def write_observations(
    lake: Lake, market: Market, hours: pd.DataFrame, quarter_hours: pd.DataFrame, signature: str
) -> None:
    """Replaces both files. `signature` must change whenever their content may have."""
    for minutes, frame in ((15, quarter_hours), (60, hours)):
        table = SCHEMA.empty_table()
        if len(frame):
            days = market.clock.delivery_days(frame["period_start"])
            columns = {name: frame[name] for name in ("series", "period_start", "value", "quality")}
            table = pa.table({"market": pa.repeat(market.name, len(frame)), "delivery_day": days, **columns}, SCHEMA)
        write_table(observations_file(lake, market.name, minutes), table, signature)


def observations_signature(lake: Lake, market: str) -> str | None:
    """The signature of the last complete `write_observations`, if both its files are still there."""
    hours, quarter_hours = (stored_signature(observations_file(lake, market, minutes)) for minutes in (60, 15))
    return hours if hours == quarter_hours else None


def read_observations(lake: Lake, market: str, minutes: int = 60) -> pd.DataFrame:
    """With a `delivery_day` column of datetime64; empty if the market has no data."""
    table = read_table(observations_file(lake, market, minutes))
    return (SCHEMA.empty_table() if table is None else table).to_pandas(date_as_object=False)


def by_series(observations: pd.DataFrame, observed_only: bool = False) -> dict[str, pd.Series]:
    """Each series' values by period start."""
    rows = observations[observations["quality"] == OBSERVED] if observed_only else observations
    return {str(name): group.set_index("period_start")["value"] for name, group in rows.groupby("series")}
