"""The cleaned series of a market: the `hourly` layer.

Frames have the columns `series`, `period_start` (UTC), `value` and `quality`. `value` is null where nothing
usable is known, and `quality` then says why. Only a value of quality `observed` is ever scored against.
"""

from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_table, stored_signature, write_table
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.market import Market

OBSERVED = "observed"
SET_ASIDE = ("placeholder", "all_zero_day")
CLEARED = (OBSERVED, "clock_change")
"""The qualities of a value that was not filled in, as in the view `cleared_prices`."""

SCHEMA = TABLES["observations"].arrow
_ISSUES = TABLES["observation_issues"].arrow


def observations_file(lake: Lake, market: str, minutes: int = 60) -> Path:
    return lake.folder("hourly", market) / ("hours.parquet" if minutes == 60 else "quarter_hours.parquet")


def issues_file(lake: Lake, market: str, layer: str = "hourly") -> Path:
    """`layer` is `hourly` for delivered series, or `weather` for those that are reduced from places."""
    return lake.folder(layer, market) / "issues.parquet"


def write_observations(
    lake: Lake, market: Market, hours: pd.DataFrame, quarter_hours: pd.DataFrame, issues: pd.DataFrame, signature: str
) -> None:
    """Replaces all three files. `signature` must change whenever their content may have."""
    write_issues(lake, market, issues, signature)
    for minutes, frame in ((15, quarter_hours), (60, hours)):
        write_table(observations_file(lake, market.name, minutes), _rows(market, frame, SCHEMA), signature)


def write_issues(lake: Lake, market: Market, issues: pd.DataFrame, signature: str, layer: str = "hourly") -> None:
    """`issues` has `series`, `period_start`, `issued_at` and `value`."""
    write_table(issues_file(lake, market.name, layer), _rows(market, issues, _ISSUES), signature)


def observations_signature(lake: Lake, market: str) -> str | None:
    """The signature of the last complete `write_observations`, if all its files are still there."""
    files = issues_file(lake, market), *(observations_file(lake, market, minutes) for minutes in (60, 15))
    signatures = set(map(stored_signature, files))
    return signatures.pop() if len(signatures) == 1 else None


def read_observations(lake: Lake, market: str, minutes: int = 60) -> pd.DataFrame:
    """With a `delivery_day` column of datetime64; empty if the market has no data."""
    return _frame(observations_file(lake, market, minutes), SCHEMA)


def read_issues(lake: Lake, market: str, layer: str = "hourly") -> pd.DataFrame:
    return _frame(issues_file(lake, market, layer), _ISSUES)


def _frame(file: Path, schema: pa.Schema) -> pd.DataFrame:
    table = read_table(file)
    return (schema.empty_table() if table is None else conformed(table, schema)).to_pandas(date_as_object=False)


def _rows(market: Market, frame: pd.DataFrame, schema: pa.Schema) -> pa.Table:
    if frame.empty:
        return schema.empty_table()
    days = market.clock.delivery_days(frame["period_start"])
    columns = {name: frame[name] for name in schema.names if name in frame}
    return conformed(pa.table(columns | {"market": pa.repeat(market.name, len(frame)), "delivery_day": days}), schema)


def placeholder_days(observations: pd.DataFrame) -> dict[str, set[date]]:
    """Each series' days with values that were taken for placeholders."""
    rows = observations[observations["quality"].isin(SET_ASIDE)]
    return {str(name): set(days.dt.date) for name, days in rows.groupby("series")["delivery_day"]}


def by_series(observations: pd.DataFrame, observed_only: bool = False) -> dict[str, pd.Series]:
    """Each series' values by period start: those to score against, or else those that have no issue time."""
    rows = observations[observations["quality"] == OBSERVED if observed_only else observations["issued_at"].isna()]
    return {str(name): group.set_index("period_start")["value"] for name, group in rows.groupby("series")}
