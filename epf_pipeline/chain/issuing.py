"""The track record: forecasts as they stood before gate closure, in a record that only grows."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.chain.forecasts import actuals, on_real_periods, signature
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_record, record_paths, stored_signature, write_record, write_table
from epf_pipeline.lake.retrains import read_current, retrain_files
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market

_TABLE = TABLES["issued_forecasts"].arrow
_RECORD = _TABLE.remove(_TABLE.get_field_index("actual"))


def issue_forecasts(lake: Lake, market: Market) -> list[str]:
    """Issues tomorrow's forecasts if its auction is open and they are new; returns their methods."""
    with lake.lock("issued", market.name):
        issued = _append(lake, market, actuals(lake, market))
    score_issued(lake, market)
    return issued


def score_issued(lake: Lake, market: Market) -> None:
    """Joins the actual prices to the record, in a derived file, so that the record itself never changes."""
    with lake.lock("issued", market.name):
        actual = actuals(lake, market)
        for file in record_paths(lake.folder("issued", market.name)):
            scored = lake.folder("issued_forecasts", market.name) / file.name
            wanted = signature(market, int(file.stem), [actual], stamp(file))
            if stored_signature(scored) != wanted and (rows := read_record(file)) is not None:
                known = actual.reindex(rows["period_start"].to_pandas()).to_numpy()
                rows = rows.append_column("actual", pa.array(known, from_pandas=True))
                write_table(scored, rows.select(_TABLE.names), wanted)


def _append(lake: Lake, market: Market, actual: pd.Series) -> list[str]:
    day = market.clock.tomorrow()
    # Known prices prove that the auction is over, whatever the configured gate closure says.
    if not market.auction_is_open(day) or actual.reindex(market.clock.periods(day, day)).notna().any():
        return []
    record = lake.folder("issued", market.name) / f"{day.year}.parquet"
    stored = read_record(record)
    stored = _RECORD.empty_table() if stored is None else stored
    issues = stored.filter(pc.equal(stored["delivery_day"], day)).to_pandas()
    new = []
    for file in retrain_files(lake, market.name):
        if int(file.stem) == day.year:
            rows = on_real_periods(market, [r for r in read_current(file) if r.delivery_day == day], actual)
            if len(rows):
                last_issue = issues.loc[issues["method"] == rows["method"][0].as_py(), "forecast"].tail(len(rows))
                if last_issue.tolist() != rows["forecast"].to_pylist():
                    new.append(rows)
    issued_at = now()
    if not new or issued_at >= market.gate(day):
        return []
    added = pa.concat_tables(new)
    added = added.append_column(
        "issued_at", pa.repeat(pa.scalar(issued_at, _TABLE.field("issued_at").type), len(added))
    )
    write_record(record, pa.concat_tables([stored, added.select(_RECORD.names)]))
    return [rows["method"][0].as_py() for rows in new]
