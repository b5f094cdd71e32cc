"""The published warehouse and the settings, opened again whenever one of them is replaced.

A request takes one `Snapshot` and reads nothing else, so no reply mixes two. Nothing here is thread-safe, and
nothing needs to be: every route runs on the event loop, and does not yield between its first read and its last.
"""

import logging
import pickle
import time
from collections.abc import Callable, Hashable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

import duckdb
from cachetools import LRUCache
from fastapi import Depends, Request

from epf_pipeline.errors import EpfError, suggestion
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import RELEASE, in_memory, open_snapshot, overdue_marker
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.forecasts import day_of_latest_run, due_day
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.older_layouts import complete_layout
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.wording import listed, quoted

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_DATABASE_MEMORY = "64MB"
"""DuckDB would keep every block that it has read. The queries here need a few megabytes each."""
_REMEMBERED_BYTES = 8_000_000
"""About fifty weeks of quarter-hours as JSON."""
_SECONDS_BEFORE_RETRY = 5
"""A lock that a client holds, or a permission, can go away without a change to the file."""


class Snapshot:
    def __init__(self, lake: Lake, markets: dict[str, Market], published_at: datetime | None) -> None:
        """Without `published_at` there is no warehouse to open, and every table is empty."""
        if published_at and overdue_marker(lake).exists():
            connection = in_memory(lake, without=("quantiles", "quarter_hour_quantiles"))
        else:
            connection = open_snapshot(lake) if published_at else duckdb.connect(config={"temp_directory": ""})
            connection.execute(f"SET threads = 1; SET memory_limit = '{_DATABASE_MEMORY}'")
        self.lake, self.markets, self.connection, self.published_at = lake, markets, connection, published_at
        self.trouble = ""
        """Why newer files could not take its place."""
        is_older = bool(complete_layout(connection, {name: market.target for name, market in markets.items()}))
        is_older |= bool(connection.execute("FROM markets WHERE release <> ?", [RELEASE]).fetchall())
        self.caveats = _caveats(lake, published_at, is_older) if self.markets else []
        rows = connection.execute("SELECT market, timezone, unit, target FROM markets").fetchall()
        self._published_as = {name: settings for name, *settings in rows}
        self._results: LRUCache[Hashable, tuple[Any, int]] = LRUCache(_REMEMBERED_BYTES, lambda entry: entry[1])

    def market(self, name: str, parameter: str = "market") -> Market:
        if name not in self.markets:
            if self.trouble:
                raise Refusal(503, self.trouble)
            known = f"It has {listed(self.markets)}." if self.markets else "It has none yet: start with `epf demo`."
            message = f"the lake has no market {quoted(name)}.{suggestion(name, self.markets)} {known}"
            raise Refusal(404, message, parameter)
        return self.markets[name]

    def queries(self, market: Market) -> MarketQueries:
        return MarketQueries(self.connection, market)

    def mismatch(self, market: Market) -> str:
        """Why the stored numbers would be misread under today's settings; empty if they would not."""
        wanted = {"timezone": market.timezone, "unit": market.unit, "target": market.target}
        stored = dict(zip(wanted, self._published_as.get(market.name, ()), strict=False))
        changed = [key for key in wanted if stored.get(key) not in (None, wanted[key])]
        if not changed:
            return ""
        return f"the {listed(changed)} of {market.name} changed after the last run. Run `epf run {market.name}`"

    def remembered(self, market: Market, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Computes once for this snapshot, and again when the market's day, morning run or gate has passed."""
        key = key, market.name, market.clock.today(), day_of_latest_run(market), due_day(market)
        if key not in self._results:
            result = compute()
            self._results[key] = result, min(len(pickle.dumps(result)), _REMEMBERED_BYTES)
        result, _ = self._results[key]
        return result


class Snapshots:
    """While the newest files cannot be read, the last good snapshot stays in service."""

    def __init__(self, lake: Lake) -> None:
        self._snapshot = Snapshot(lake, {}, None)
        self._identity: object = None
        self._tried_at = 0.0

    def current(self) -> Snapshot:
        old = self._snapshot
        identity = [
            _identity(file) for file in (old.lake.warehouse_file, old.lake.config_file, overdue_marker(old.lake))
        ]
        may_retry = old.trouble and time.monotonic() - self._tried_at > _SECONDS_BEFORE_RETRY
        if identity != self._identity or may_retry:
            self._identity, self._tried_at = identity, time.monotonic()
            try:
                self._snapshot = _opened(Lake.at(old.lake.root))
            except (EpfError, OSError) as error:
                self._note(str(error))
            except duckdb.Error as error:
                self._note(f"Cannot open the warehouse. `epf repair` builds it again. {error}")
            else:
                old.connection.close()
        return self._snapshot

    def _note(self, trouble: str) -> None:
        if trouble != self._snapshot.trouble:
            log.warning("%s", trouble)
        self._snapshot.trouble = trouble


async def _snapshots(request: Request) -> Snapshots:
    return request.app.state.snapshots


Served = Annotated[Snapshots, Depends(_snapshots)]


def _opened(lake: Lake) -> Snapshot:
    markets = read_config(lake).markets
    while True:
        identity = _identity(lake.warehouse_file)
        snapshot = Snapshot(lake, markets, _modified(lake.warehouse_file) if identity else None)
        if _identity(lake.warehouse_file) == identity:
            return snapshot
        snapshot.connection.close()  # replaced meanwhile, so its time may be another snapshot's


def _caveats(lake: Lake, published_at: datetime | None, is_older: bool) -> list[str]:
    """What the server cannot judge, because that takes the methods' code and a write."""
    if published_at is None:
        return ["the lake has no warehouse yet. A run or `epf status` publishes one"]
    if is_older:
        return ["an earlier release published the warehouse, so stale days may be unmarked. `epf status` renews it"]
    if _modified(lake.config_file) > published_at:
        return ["epf.toml is newer than the warehouse. The next run or `epf status` marks what that has made stale"]
    return []


def _identity(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, PermissionError):  # reading epf.toml then says which
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _modified(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)
