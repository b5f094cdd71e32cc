"""Limits on input, far above real use, so that a wrong file is refused at once instead of filling the memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from epf_pipeline.errors import InputError

MB = 1_000_000
FILE_BYTES = 200 * MB
UNPACKED_BYTES = 1000 * MB
ARCHIVE_MEMBERS = 50_000
ARCHIVE_DEPTH = 3
ROWS = 2_000_000
CELLS = 30_000_000
NESTING = 64
YEARS = range(1970, 2101)
_waived = ContextVar("waived", default=False)


@contextmanager
def waived() -> Iterator[None]:
    """For a table that a lake holds already, which may be from before these limits."""
    token = _waived.set(True)
    try:
        yield
    finally:
        _waived.reset(token)


def check_file_size(size: int) -> None:
    if size > FILE_BYTES:
        raise InputError(f"is larger than the limit of {FILE_BYTES // MB} MB for one file. Split it, by year say.")


def check_unpacked_size(size: int) -> None:
    if size > UNPACKED_BYTES:
        raise InputError(f"unpacks to more than the limit of {UNPACKED_BYTES // MB} MB. Split it, by year say.")


def check_depth(depth: int) -> None:
    if depth > NESTING:
        raise InputError(f"is nested more than {NESTING} levels deep, which no table is. Save the data as CSV.")


def check_table_size(rows: int, columns: int = 1) -> None:
    if rows > ROWS and not _waived.get():
        raise InputError(f"has more than the limit of {ROWS:,} rows. Split it, by year say.")
    if rows * columns > CELLS and not _waived.get():
        raise InputError(
            f"spans {rows:,} rows and {columns:,} columns, over the limit of {CELLS:,} cells. "
            "Delete stray cells and unused columns, or split it."
        )
