"""The record of what was issued: forecasts as they stood before gate closure. It only grows."""

from collections.abc import Iterable
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.chain.features import cleared_hours
from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_record, with_column, write_record
from epf_pipeline.lake.retrains import Retrain, current_retrains
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market

_SCHEMA = TABLES["issued"].arrow
_WHAT_WAS_SAID = [name for name in _SCHEMA.names if name not in ("issued_at", "run_id")]


def auction_is_over(lake: Lake, market: Market, day: date) -> bool:
    """Known prices prove it, whatever the configured gate closure says."""
    return not market.auction_is_open(day) or bool(cleared_hours(lake, market, day).any())


def issue_forecasts(lake: Lake, market: Market, methods: Iterable[str], day: date) -> list[str]:
    """Issues the methods' stored outlooks for a day whose auction is open, if they are new; returns which were.

    The morning's issue is new even if it repeats the evening's. What only the evening has made is never the morning's.
    """
    file = lake.folder("issued", market.name) / f"{day:%Y-%m}.parquet"
    with lake.lock("issued", market.name):
        if auction_is_over(lake, market, day):
            return []
        stored, new = read_record(file) or _SCHEMA.empty_table(), {}
        for name in methods:
            row = current_retrains(lake, market.name, name, day, day).get(day)
            if row is not None and row.hourly is not None and row.provisional == market.is_provisional(day):
                issue = _as_issued(market, row)
                if not _last_issue(stored, name, day).select(_WHAT_WAS_SAID).equals(issue.select(_WHAT_WAS_SAID)):
                    new[name] = issue
        issued_at = now()
        if not new or issued_at >= market.gate(day):  # the work above takes time
            return []
        added = conformed(with_column(pa.concat_tables(new.values()), "issued_at", issued_at), _SCHEMA)
        write_record(file, pa.concat_tables([stored, added]))
        return list(new)


def _as_issued(market: Market, row: Retrain) -> pa.Table:
    rows = Rows(market, [row])
    table = pa.concat_tables(conformed(with_column(rows.outlook(n), "minutes", n), _SCHEMA) for n in (60, 15))
    facts = {"target": market.target, "run_id": row.run_id, "status": row.status, "recorded_in": "issued"}
    for name, value in facts.items():
        table = with_column(table, name, value)
    return table


def _last_issue(stored: pa.Table, method: str, day: date) -> pa.Table:
    own = stored.filter(pc.field("method") == method)
    first_day = own.filter((pc.field("delivery_day") == day) & (pc.field("days_ahead") == 1))
    return own.filter(pc.equal(own["issued_at"], pc.max(first_day["issued_at"])))
