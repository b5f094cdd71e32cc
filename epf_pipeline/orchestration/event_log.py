"""Dagster's SQLite event log, with batches written as batches.

A ranged run stores two events per asset and day. The stock class opens two databases and commits twice for
each of them, which makes a twelve-year backfill spend far longer on bookkeeping than on forecasting. This
class keeps the schema and calls private methods of its parent: Dagster is pinned, and a test compares the two.

Every event goes into the index, from which the UI reads assets and their days. The run's own log is what its page
loads, line by line, so it does not repeat each day of a long range.

Dagster marks all of a step's days or none. This log leaves out those that the step says have no result.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, Self

import sqlalchemy
from dagster import DagsterEventType, EventLogEntry
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from epf_pipeline.orchestration.home import BATCH_SIZE, NO_RESULT

_BATCHED = (DagsterEventType.ASSET_MATERIALIZATION_PLANNED, DagsterEventType.ASSET_MATERIALIZATION)
_MOST_IN_A_RUNS_LOG = 31
"""Of a larger batch, the run's own log gets only the last event of each asset."""
_BUSY_SECONDS = 30
_INDEX_PAGE_BYTES = 16_384
"""A page of SQLite's usual 4 kB holds one event, and a third of it stays empty."""


@lru_cache(maxsize=16)
def _engine(address: str) -> sqlalchemy.Engine:
    """An engine holds the compiled statements. It pools no connection, so no file stays open."""
    engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool, connect_args={"timeout": _BUSY_SECONDS})
    # With a write-ahead log, a power cut can then lose the newest events, but cannot damage the file.
    sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = NORMAL"))
    return engine


def _has_result(entry: EventLogEntry) -> bool:
    return entry.asset_materialization is None or NO_RESULT not in entry.asset_materialization.metadata


class BatchingEventLog(SqliteEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        # Set here too, so that a plain `dagster dev` on the lake's instance batches as well.
        for name, value in BATCH_SIZE.items():
            os.environ.setdefault(name, value)
        return cls(inst_data=inst_data, **config_value)

    def _initdb(self, engine: sqlalchemy.Engine, for_index_shard: bool = False) -> None:
        if for_index_shard:
            setting = f"PRAGMA page_size = {_INDEX_PAGE_BYTES}"
            sqlalchemy.event.listen(engine, "connect", lambda connection, _: connection.execute(setting))
        super()._initdb(engine, for_index_shard)

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._db_lock:
            engine = _engine(self.conn_string_for_shard(shard))
            if shard not in self._initialized_dbs:
                self._initdb(engine)
                self._initialized_dbs.add(shard)
            with engine.begin() as connection:
                yield connection

    def store_event(self, event: EventLogEntry) -> None:
        if _has_result(event):
            super().store_event(event)

    @contextmanager
    def held_open(self, run_id: str) -> Iterator[None]:
        """SQLite folds its log into the file whenever the last connection closes, which would be at every event."""
        with ExitStack() as idle:
            for shard in ("index", run_id):
                with self._connect(shard) as connection:  # this creates the file
                    idle.enter_context(connection.engine.connect()).exec_driver_sql("PRAGMA schema_version").all()
            yield

    def store_event_batch(self, events: Sequence[EventLogEntry]) -> None:
        events = list(filter(_has_result, events))
        batched = [e for e in events if e.dagster_event_type in _BATCHED and e.run_id == events[0].run_id]
        if batched:
            self._store_together(batched)
        stored = set(map(id, batched))
        for event in events:
            if id(event) not in stored:
                self.store_event(event)

    def _store_together(self, events: list[EventLogEntry]) -> None:
        rows = [self._event_to_row(event) for event in events]
        table = SqlEventLogStorageTable
        last = sorted({(row["asset_key"], row["dagster_event_type"]): n for n, row in enumerate(rows)}.values())
        with self.run_connection(events[0].run_id) as connection:
            connection.execute(table.insert(), rows if len(rows) <= _MOST_IN_A_RUNS_LOG else [rows[n] for n in last])
        with self.index_transaction() as connection:
            connection.execute(table.insert(), rows)
            # The transaction holds SQLite's only write lock, so the newest ids are those of these rows.
            newest = sqlalchemy.select(table.c.id).order_by(table.c.id.desc()).limit(len(rows))
            ids = sorted(connection.execute(newest).scalars())
            self._store_asset_event_tags(connection, events, ids)
            for position in last:
                self._store_asset_event(connection, events[position], ids[position])
