"""`warehouse.duckdb`: a snapshot of the Parquet files, built aside and renamed into place.

No writer ever opens the published file, so a client that holds it blocks nothing. A publish copies the last
snapshot and reloads only the files that changed; `warehouse.json` remembers which those are. Any doubt about
either file leads to a build from nothing. While the disk has no room for it, readers build theirs in memory.
"""

import json
import logging
import shutil
import zlib
from contextlib import suppress
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import replacing, stamp, write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.older_formats import read_issued_record, read_retrain_record
from epf_pipeline.lake.parquet import conformed, read_table, record_paths, with_column
from epf_pipeline.lake.schema import QUERIES, TABLES, VIEWS
from epf_pipeline.reasons import has_failure, parsed, words

log = logging.getLogger(__name__)

Manifest = dict[str, Any]

_LAYOUT = zlib.crc32(repr((TABLES, QUERIES, VIEWS)).encode())
RELEASE = version("epf_pipeline")

_NO_FILES: dict[str, Any] = {"autoinstall_known_extensions": False, "temp_directory": ""}
_FOR_READERS = "SET TimeZone = 'UTC'; SET enable_external_access = false; SET enable_progress_bar = false"
_RECORDS = ("retrains", "issued")

_SPARE_BYTES = 200_000_000
"""Beside two drafts of the warehouse: about a week's growth of ten markets."""


def connect(lake: Lake) -> duckdb.DuckDBPyConnection:
    """A read-only connection to an up-to-date warehouse. It can touch no other file, and shows times in UTC."""
    try:
        publish(lake)
    except LakeError as error:
        log.warning("The warehouse is read from the lake's files instead. %s", error)
        return in_memory(lake)
    try:
        return open_snapshot(lake)
    except duckdb.Error:
        # Damaged, or locked by a client that opened it for writing. A new file is neither.
        publish(lake, rebuild=True)
        return open_snapshot(lake)


def publish(lake: Lake, rebuild: bool = False) -> bool:
    """Brings the snapshot up to date; false if it already was."""
    if not rebuild and _is_current(lake, _read_manifest(lake), _wanted(lake)):
        return False
    with lake.lock("warehouse"):
        before, wanted = _read_manifest(lake), _wanted(lake)
        if not rebuild and _is_current(lake, before, wanted):
            return False
        for leftover in lake.root.glob(".epf-*.duckdb.tmp*"):
            leftover.unlink()
        try:
            _replace_snapshot(lake, {} if rebuild else before, wanted)
        except LakeError:
            with suppress(OSError):  # an empty file takes no room
                overdue_marker(lake).touch()
            raise
        overdue_marker(lake).unlink(missing_ok=True)
    return True


def overdue_marker(lake: Lake) -> Path:
    """Exists while the lake has results that could not be published, and is touched by each attempt."""
    return lake.root / "warehouse.overdue"


def lack_of_room(lake: Lake) -> str:
    """A warning while the disk is about to be too full for the next snapshot, and else empty."""
    with suppress(OSError):
        free, needed = shutil.disk_usage(lake.root).free, 2 * lake.warehouse_file.stat().st_size + _SPARE_BYTES
        if free < needed:
            return (
                f"the lake's disk has {free / 1e6:,.0f} MB left, and should have {needed / 1e6:,.0f}. "
                "Free some space; `epf prune --keep-days 0` removes the run history"
            )
    return ""


def _replace_snapshot(lake: Lake, before: Manifest, wanted: Manifest) -> None:
    with replacing(lake.warehouse_file) as draft:
        reuse = before.get("layout") == _LAYOUT and lake.warehouse_file.exists()
        if reuse:
            shutil.copyfile(lake.warehouse_file, draft)
            reuse = _checksum(draft) == before["checksum"]
        if not reuse:
            draft.unlink(missing_ok=True)
        try:
            # The older storage format lets clients open the file that are some releases behind.
            with duckdb.connect(draft, config={"storage_compatibility_version": "v1.2.0", "memory_limit": "1GB"}) as db:
                wanted["scopes"] = _load(lake, db, before if reuse else {}, wanted)
        except duckdb.Error as error:
            raise LakeError(
                f"Cannot build {lake.warehouse_file}: {error}. Nothing that was stored is lost. "
                "Free some disk space if it is short, then run `epf repair`."
            ) from None
        wanted["checksum"] = _checksum(draft)
        draft.chmod(0o444)
        # A client that wrote to an older snapshot leaves a log that would make this one unopenable.
        lake.warehouse_file.with_suffix(".duckdb.wal").unlink(missing_ok=True)
    wanted["stamp"] = stamp(lake.warehouse_file)
    write_bytes(_manifest_file(lake), json.dumps(wanted).encode())


def open_snapshot(lake: Lake) -> duckdb.DuckDBPyConnection:
    """Like `connect`, to the snapshot as it is. It writes nothing, and goes on seeing that one snapshot."""
    connection = duckdb.connect(config=_NO_FILES)
    connection.execute(f"ATTACH {_literal(str(lake.warehouse_file))} AS warehouse (READ_ONLY); USE warehouse")
    return connection.execute(_FOR_READERS)


def in_memory(lake: Lake, without: tuple[str, ...] = ()) -> duckdb.DuckDBPyConnection:
    """Like `open_snapshot`, to the snapshot that would be published now. The tables `without` stay empty."""
    connection, wanted = duckdb.connect(config=_NO_FILES), _wanted(lake)
    wanted["files"] = {file: entry for file, entry in wanted["files"].items() if entry[0] not in without}
    _load(lake, connection.execute("ATTACH ':memory:' AS warehouse; USE warehouse"), {}, wanted)
    return connection.execute(_FOR_READERS)


def _manifest_file(lake: Lake) -> Path:
    return lake.root / "warehouse.json"


def _read_manifest(lake: Lake) -> Manifest:
    try:
        manifest = json.loads(_manifest_file(lake).read_bytes())
    except (OSError, ValueError):
        return {}
    whole = isinstance(manifest, dict) and {"markets", "files", "scopes", "checksum"} <= manifest.keys()
    return manifest if whole else {}


def _wanted(lake: Lake) -> Manifest:
    sources = {
        path.relative_to(lake.root).as_posix(): [name, stamp(path)]
        for name, table in TABLES.items()
        for glob in table.files.split()
        for path in (record_paths(lake.root, glob) if name in _RECORDS else sorted(lake.root.glob(glob)))
    }
    markets = [
        [m.name, m.label, m.timezone, m.unit, m.default_method, m.simulated, m.target, RELEASE]
        for m in read_config(lake).markets.values()
    ]
    return {"layout": _LAYOUT, "markets": markets, "files": sources}


def _is_current(lake: Lake, manifest: Manifest, wanted: Manifest) -> bool:
    same = all(manifest.get(key) == value for key, value in wanted.items())
    return same and manifest.get("stamp") == stamp(lake.warehouse_file)


def _load(lake: Lake, db: duckdb.DuckDBPyConnection, before: Manifest, wanted: Manifest) -> dict[str, dict[str, Any]]:
    """Turns a database from what `before` describes into what `wanted` does; returns each file's scope."""
    loaded, scopes = before.get("files", {}), dict(before.get("scopes", {}))
    changed = [file for file, entry in wanted["files"].items() if loaded.get(file) != entry]
    touched = set()
    db.execute("SET enable_progress_bar = false; BEGIN")
    if not before:
        _create_tables(db)
    for file, (name, _) in loaded.items():
        if wanted["files"].get(file) != loaded[file] and (scope := scopes.pop(file, None)):
            _delete(db, name, scope)
            touched.add((name, scope["market"]))
    for name, table in TABLES.items():
        batch: list[pa.Table] = []
        for file in [file for file in changed if wanted["files"][file][0] == name]:
            if rows := _rows(name, lake.root / file):
                scopes[file] = _scope(rows, table.scope)
                touched.add((name, scopes[file]["market"]))
                batch.append(conformed(rows, table.arrow))
            if sum(map(len, batch)) > 500_000:
                _insert(db, name, batch)
        _insert(db, name, batch)
    db.execute("DELETE FROM markets")
    for row in wanted["markets"]:
        db.execute(f"INSERT INTO markets VALUES ({', '.join('?' * len(row))})", row)
        if row not in before.get("markets", []):
            touched.add(("methods", row[0]))
    for name, query in QUERIES.items():
        for market in sorted({market for table, market in touched if table in TABLES[name].computed_from}):
            _delete(db, name, {"market": market})
            db.execute(f"INSERT INTO {name} BY NAME {query}", {"market": market})
    db.execute("COMMIT; CHECKPOINT")
    return scopes


def _rows(name: str, file: Path) -> pa.Table | None:
    if name != "retrains":
        return read_issued_record(file) if name == "issued" else read_table(file)
    if (rows := read_retrain_record(file, list(TABLES[name].columns))) is None:
        return None
    own, later = ([parsed(text) for text in rows[column].to_pylist()] for column in ("reasons", "outlook_reasons"))
    for column, reasons in (("note", own), ("outlook_note", later)):
        rows = with_column(rows, column, pa.array([words(each) or None for each in reasons], pa.string()))
    return with_column(rows, "failed", pa.array([has_failure(a + b) for a, b in zip(own, later, strict=True)]))


def _create_tables(db: duckdb.DuckDBPyConnection) -> None:
    for name, table in sorted(TABLES.items(), key=lambda item: item[1].is_view):
        columns = ", ".join(f"{column} {kind}" for column, (kind, _) in table.columns.items())
        kind, content = ("VIEW", f"AS {VIEWS[name]}") if table.is_view else ("TABLE", f"({columns})")
        db.execute(f"CREATE {kind} {name} {content}; COMMENT ON {kind} {name} IS {_literal(table.comment)}")
        for column, (_, comment) in table.columns.items():
            db.execute(f"COMMENT ON COLUMN {name}.{column} IS {_literal(comment)}")


def _scope(rows: pa.Table, keys: tuple[str, ...]) -> dict[str, Any]:
    scope = {key: rows[key][0].as_py() for key in keys if key != "days"}
    if "days" in keys:
        days = rows["delivery_day"].cast(pa.int32())
        if "forecast" in rows.schema.names and "days_ahead" in rows.schema.names:
            days = pc.add(pc.subtract(days, rows["days_ahead"]), 1)
        scope["days"] = [pc.min(days).as_py(), pc.max(days).as_py()]
    return scope


def _delete(db: duckdb.DuckDBPyConnection, name: str, scope: dict[str, Any]) -> None:
    conditions = [f"{key} = ?" for key in scope if key != "days"]
    values = [value for key, value in scope.items() if key != "days"]
    if "days" in scope:
        is_outlook = {"forecast", "days_ahead"} <= TABLES[name].columns.keys()
        conditions.append(f"delivery_day{' - days_ahead + 1' if is_outlook else ''} BETWEEN ? AND ?")
        values += [date(1970, 1, 1) + timedelta(days) for days in scope["days"]]
    db.execute(f"DELETE FROM {name} WHERE {' AND '.join(conditions)}", values)


def _insert(db: duckdb.DuckDBPyConnection, name: str, batch: list[pa.Table]) -> None:
    """Inserts the batch and empties it."""
    if batch:
        db.register("incoming", pa.concat_tables(batch))
        db.execute(f"INSERT INTO {name} BY NAME SELECT * FROM incoming")
        db.unregister("incoming")
        batch.clear()


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            checksum = zlib.crc32(block, checksum)
    return checksum
