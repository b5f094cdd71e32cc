"""The track record: forecasts as they stood before gate closure, in records that only grow."""

from collections.abc import Iterable
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.forecasts import actuals, signature
from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series
from epf_pipeline.lake.parquet import conformed, read_record, record_paths, stored_signature, write_record, write_table
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market

VERSION = 2

_TABLE, _OUTLOOK = TABLES["issued_forecasts"].arrow, TABLES["issued_outlook"].arrow
_RECORD = pa.schema([*(f for f in _TABLE if f.name not in ("actual", "stale")), _OUTLOOK.field("target")])


def auction_is_over(lake: Lake, market: Market, day: date) -> bool:
    """Known prices prove it, whatever the configured gate closure says."""
    return (
        not market.auction_is_open(day) or actuals(lake, market).reindex(market.clock.periods(day, day)).notna().any()
    )


def issue_forecasts(lake: Lake, market: Market, methods: Iterable[str], day: date) -> list[str]:
    """Issues the methods' stored forecasts for a day whose auction is open, if they are new; returns which were.

    The day after tomorrow goes into `issued_outlook` alone: `issued_forecasts` holds what was said on the morning.
    """
    with lake.lock("issued", market.name):
        if auction_is_over(lake, market, day):
            return []
        made = {
            name: Rows(market, list(current_retrains(lake, market.name, name, day, day).values())) for name in methods
        }
        outlooks = _Record(lake.folder("issued_outlook", market.name) / f"{day:%Y-%m}.parquet", _OUTLOOK)
        forecasts = _Record(lake.folder("issued", market.name) / f"{day.year}.parquet", _RECORD)
        for name, rows in made.items():
            outlooks.add_if_new(name, day, rows.outlook(), market.target)
            if day == market.clock.tomorrow():
                forecasts.add_if_new(name, day, rows.forecasts(), market.target)
        issued_at = now()
        if issued_at >= market.gate(day):  # the work above takes time
            return []
        forecasts.write(issued_at)
        outlooks.write(issued_at)
        return list(forecasts.new | outlooks.new)


class _Record:
    def __init__(self, file: Path, schema: pa.Schema) -> None:
        self.file, self.schema = file, schema
        stored = read_record(file)
        self.stored = schema.empty_table() if stored is None else conformed(stored, schema)
        self.new: dict[str, pa.Table] = {}

    def add_if_new(self, method: str, day: date, rows: pa.Table, target: str) -> None:
        if not len(rows):
            return
        rows = conformed(rows.append_column("target", pa.repeat(target, len(rows))), self.schema)
        own = self.stored.filter(pc.equal(self.stored["method"], method))
        first_day = pc.equal(own["delivery_day"], day)
        if "days_ahead" in self.schema.names:
            first_day = pc.and_(first_day, pc.equal(own["days_ahead"], 1))
        last = own.filter(pc.equal(own["issued_at"], pc.max(own["issued_at"].filter(first_day))))
        compared = [name for name in self.schema.names if name in ("period_start", "forecast") or name.startswith("q")]
        if not last.select(compared).slice(max(len(last) - len(rows), 0)).equals(rows.select(compared)):
            self.new[method] = rows

    def write(self, issued_at: datetime) -> None:
        if self.new:
            added = pa.concat_tables(self.new.values()).drop_columns("issued_at")
            added = added.append_column("issued_at", pa.repeat(issued_at, len(added)))
            write_record(self.file, pa.concat_tables([self.stored, conformed(added, self.schema)]))


def score_issued(lake: Lake, market: Market) -> None:
    """Joins the actual prices to the record, in a derived file, so that the record itself never changes."""
    with lake.lock("issued", market.name):
        actual = actuals(lake, market)
        for file in record_paths(lake.folder("issued", market.name)):
            scored = lake.folder("issued_forecasts", market.name) / file.name
            wanted = signature(market, int(file.stem), [actual], VERSION, stamp(file), market.target)
            if stored_signature(scored) != wanted and (stored := read_record(file)) is not None:
                rows = conformed(stored, _RECORD).to_pandas()
                rows["stale"] = _targets(lake, market, rows, actual) != market.target
                rows["actual"] = np.where(rows["stale"], np.nan, actual.reindex(rows["period_start"]))
                write_table(scored, conformed(pa.Table.from_pandas(rows), _TABLE), wanted)


def _targets(lake: Lake, market: Market, rows: pd.DataFrame, actual: pd.Series) -> pd.Series:
    """Format 1 did not record the target. Its issues are of the price if they lie nearer to it than to today's."""
    unknown, target = rows[rows["target"].isna()], market.target
    if len(unknown) and target != "price":
        prices = by_series(observations(lake, market), observed_only=True).get("price", actual)
        forecast = unknown.set_index("period_start")["forecast"]
        from_price, from_target = ((forecast - each.reindex(forecast.index)).abs().mean() for each in (prices, actual))
        target = "price" if from_price < from_target else target
    return rows["target"].fillna(target)
