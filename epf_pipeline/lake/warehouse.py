"""`warehouse.duckdb`: a snapshot of the Parquet files, built aside and renamed into place.

No writer ever opens the published file, so a client that holds it blocks nothing. A publish copies the last
snapshot and reloads only the files that changed; `warehouse.json` remembers which those are. Any doubt about
either file leads to a build from nothing.
"""

import json
import logging
import shutil
import zlib
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import replacing, stamp, write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import conformed, read_record, read_table, record_paths
from epf_pipeline.lake.schema import QUERIES, TABLES

log = logging.getLogger(__name__)

Manifest = dict[str, Any]

_LAYOUT = zlib.crc32(repr((TABLES, QUERIES)).encode())


def connect(lake: Lake) -> duckdb.DuckDBPyConnection:
    """A read-only connection to an up-to-date warehouse. It can touch no other file, and shows times in UTC."""
    try:
        publish(lake)
    except LakeError as error:
        if not lake.warehouse_file.exists():
            raise
        log.warning("The warehouse may be out of date. %s", error)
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
        with replacing(lake.warehouse_file) as draft:
            reuse = not rebuild and before.get("layout") == _LAYOUT and lake.warehouse_file.exists()
            if reuse:
                shutil.copyfile(lake.warehouse_file, draft)
                reuse = _checksum(draft) == before["checksum"]
            if not reuse:
                draft.unlink(missing_ok=True)
            try:
                wanted["scopes"] = _load(lake, draft, before if reuse else {}, wanted)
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
    return True


def open_snapshot(lake: Lake) -> duckdb.DuckDBPyConnection:
    """Like `connect`, to the snapshot as it is. It writes nothing, and goes on seeing that one snapshot."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""})
    connection.execute(f"ATTACH {_literal(str(lake.warehouse_file))} AS warehouse (READ_ONLY); USE warehouse")
    connection.execute("SET TimeZone = 'UTC'; SET enable_external_access = false; SET enable_progress_bar = false")
    return connection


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
        if table.files
        for path in (record_paths(lake.root, table.files) if table.record else sorted(lake.root.glob(table.files)))
    }
    markets = [
        [m.name, m.label, m.timezone, m.unit, m.default_method, m.simulated, m.target]
        for m in read_config(lake).markets.values()
    ]
    return {"layout": _LAYOUT, "markets": markets, "files": sources}


def _is_current(lake: Lake, manifest: Manifest, wanted: Manifest) -> bool:
    same = all(manifest.get(key) == value for key, value in wanted.items())
    return same and manifest.get("stamp") == stamp(lake.warehouse_file)


def _load(lake: Lake, draft: Path, before: Manifest, wanted: Manifest) -> dict[str, dict[str, Any]]:
    """Turns the draft from what `before` describes into what `wanted` does; returns each file's scope."""
    loaded, scopes = before.get("files", {}), dict(before.get("scopes", {}))
    changed = [file for file, entry in wanted["files"].items() if loaded.get(file) != entry]
    touched = set()
    # The older storage format lets clients open the file that are some releases behind.
    with duckdb.connect(draft, config={"storage_compatibility_version": "v1.2.0", "memory_limit": "1GB"}) as db:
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
                rows = (
                    read_record(lake.root / file, list(table.columns)) if table.record else read_table(lake.root / file)
                )
                if rows is not None and len(rows):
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


def _create_tables(db: duckdb.DuckDBPyConnection) -> None:
    for name, table in TABLES.items():
        db.execute(
            f"CREATE TABLE {name} ({', '.join(f'{column} {kind}' for column, (kind, _) in table.columns.items())})"
        )
        db.execute(f"COMMENT ON TABLE {name} IS {_literal(table.comment)}")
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
