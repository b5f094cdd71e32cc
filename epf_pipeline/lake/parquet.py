"""Parquet files with page checksums, and what happens when one is damaged.

A derived file can be computed again, so a damaged one is set aside and counts as absent. A record (of
deliveries, retrains, issued forecasts) cannot, so it is written twice and restored from its copy.
"""

import hashlib
import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from cachetools import LRUCache, cached

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.files import write_bytes

log = logging.getLogger(__name__)

_SIGNATURE = b"epf_signature"
_DECODED_BYTES = 48_000_000


def write_table(path: Path, table: pa.Table, signature: str = "") -> None:
    """Writes a derived file. `signature` names what it was computed from; see `stored_signature`."""
    metadata = (table.schema.metadata or {}) | {_SIGNATURE: signature.encode()}
    write_bytes(path, _encoded(table.replace_schema_metadata(metadata)))


def read_table(path: Path) -> pa.Table | None:
    """A derived file; None if it is absent or damaged."""
    try:
        return _decoded(path.read_bytes())
    except FileNotFoundError:
        return None
    except _Damaged as damage:
        _set_aside(path)
        log.warning("%s was damaged (%s). It is set aside; `epf repair` or the next run rebuilds it.", path, damage)
        return None


def stored_signature(path: Path) -> str | None:
    """The signature of a derived file, by which a step tells that it is up to date; None unless the file is whole."""
    table = read_table(path)
    return None if table is None else signature_of(table)


def signature_of(table: pa.Table) -> str:
    """The signature with which a derived file was written."""
    return str((table.schema.metadata or {}).get(_SIGNATURE, b"").decode(errors="replace"))


def write_record(path: Path, table: pa.Table) -> None:
    """Writes a file that cannot be computed again. The copy goes first, so it is never the older one."""
    content = _encoded(table)
    write_bytes(_copy_of(path), content)
    write_bytes(path, content)


def read_record(path: Path, columns: Sequence[str] | None = None) -> pa.Table | None:
    """A record, from its copy if the file is lost or damaged; None if it was never written."""
    damaged = False
    for file in (path, _copy_of(path)):
        try:
            table = _decoded(file.read_bytes(), columns)
        except FileNotFoundError:
            continue
        except _Damaged:
            damaged = True
            continue
        if damaged:
            log.warning("%s is damaged, so its copy is used. `epf repair` restores it.", path)
        return table
    if damaged:
        raise LakeError(
            f"{path} and its copy are both damaged. Restore either from a backup, or delete both to go on "
            "without the history that they held."
        )
    return None


def restore_record(path: Path) -> bool:
    """Makes a record and its copy whole again; true if one needed it. The caller holds the record's lock."""
    table = read_record(path)
    if table is None:
        return False
    for file in (path, _copy_of(path)):
        try:
            _decoded(file.read_bytes())
        except (FileNotFoundError, _Damaged):
            write_record(path, table)
            return True
    return False


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The columns of `schema`. Those that an earlier release did not write are null."""
    columns = [table[f.name] if f.name in table.schema.names else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, names=schema.names).cast(schema)


def with_column(table: pa.Table, name: str, values: object) -> pa.Table:
    """Sets or adds a column. A single value fills it."""
    column = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.repeat(values, len(table))
    position = table.schema.get_field_index(name)
    return table.append_column(name, column) if position < 0 else table.set_column(position, name, column)


def record_paths(folder: Path, pattern: str = "*.parquet") -> list[Path]:
    """The records in a folder, including those of which only the copy is left."""
    return sorted({*folder.glob(pattern), *(copy.with_suffix("") for copy in folder.glob(pattern + ".copy"))})


class _Damaged(Exception):
    pass


def _copy_of(path: Path) -> Path:
    return path.with_name(path.name + ".copy")


def _set_aside(path: Path) -> None:
    with suppress(OSError):  # another process was quicker, or the lake is read-only
        path.replace(path.with_name(path.name + ".damaged"))


def _encoded(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return bytes(sink.getvalue())


@cached(
    LRUCache(_DECODED_BYTES, getsizeof=lambda table: table.nbytes),
    key=lambda content, columns=None: (hashlib.sha1(content).digest(), columns and tuple(columns)),
    lock=threading.Lock(),
)
def _decoded(content: bytes, columns: Sequence[str] | None = None) -> pa.Table:
    """The steps of a run read the same files again and again."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        return file.read(columns, use_threads=False)
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        raise _Damaged(str(error).splitlines()[0]) from None
