"""The `raw` layer: every accepted file byte for byte under its hash, and the record of their arrival.

The record is the commit point. Files are stored before it names them, so a killed writer leaves at most a file
that nothing refers to. Whoever writes holds `raw_lock`.
"""

import hashlib
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath

import pyarrow as pa

from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_record, write_record

BY_HAND = ("import", "inbox")
"""The origins of files that a user brought."""

_INSTANT = pa.timestamp("us", "UTC")
SCHEMA = pa.schema(
    {
        "name": pa.string(),
        "sha256": pa.string(),
        "origin": pa.string(),
        "received_at": _INSTANT,
        "options": pa.string(),
        "skipped": pa.list_(pa.string()),
        "source": pa.string(),
        "layout": pa.string(),
        "licence": pa.string(),
        "series": pa.list_(pa.string()),
        "first_period": _INSTANT,
        "last_period": _INSTANT,
        "values_sha256": pa.string(),
        "withdrawn": pa.bool_(),
        "tables": pa.string(),
    }
)


@dataclass(frozen=True)
class Delivery:
    """A row of the record, whose order is the order of arrival."""

    name: str
    sha256: str
    origin: str
    """`import`, `inbox`, `simulation`, or the service that it was downloaded from."""
    received_at: datetime
    options: str
    """`ReadOptions` as JSON."""
    skipped: list[str]
    """The members of an archive that were refused."""
    source: str
    layout: str
    licence: str
    series: list[str]
    first_period: datetime
    last_period: datetime
    values_sha256: str
    withdrawn: bool = False
    tables: str | None = None
    """The `Layouts` of its tables as JSON, by which it is read again. None in the records of formats 1 and 2."""

    @property
    def key(self) -> str:
        """The same bytes, read the same way."""
        return sha256(f"{self.sha256}{self.options}{len(self.skipped)}".encode())[:24]

    def overlaps(self, other: "Delivery") -> bool:
        in_time = self.first_period <= other.last_period and other.first_period <= self.last_period
        return (in_time or self.sha256 == other.sha256) and not set(self.series).isdisjoint(other.series)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def raw_lock(lake: Lake, market: str) -> AbstractContextManager[None]:
    return lake.lock("raw", market)


def record_file(lake: Lake, market: str) -> Path:
    return lake.folder("raw", market) / "deliveries.parquet"


def read_deliveries(lake: Lake, market: str) -> list[Delivery]:
    table = read_record(record_file(lake, market))
    return [] if table is None else [Delivery(**row) for row in table.to_pylist()]


def write_deliveries(lake: Lake, market: str, deliveries: list[Delivery]) -> None:
    write_record(record_file(lake, market), pa.Table.from_pylist([vars(row) for row in deliveries], SCHEMA))


def raw_file(lake: Lake, market: str, delivery: Delivery) -> Path:
    """The ending is kept so that the file opens with a double click."""
    ending = PurePosixPath(delivery.name).suffix.lower()
    ending = ending if re.fullmatch(r"\.[a-z0-9]{1,8}", ending) else ""
    return lake.folder("raw", market) / "files" / delivery.sha256[:2] / (delivery.sha256 + ending)


def load_raw(lake: Lake, market: str, delivery: Delivery) -> bytes | None:
    """None if the file is lost or no longer matches its hash."""
    try:
        content = raw_file(lake, market, delivery).read_bytes()
    except FileNotFoundError:
        return None
    return content if sha256(content) == delivery.sha256 else None


def store_raw(lake: Lake, market: str, delivery: Delivery, content: bytes) -> None:
    """Also mends a stored copy that was damaged."""
    if load_raw(lake, market, delivery) is None:
        write_bytes(raw_file(lake, market, delivery), content)
