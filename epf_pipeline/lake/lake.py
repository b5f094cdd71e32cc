"""A lake: one folder that holds everything, names no path outside itself, and so can be moved or copied."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.files import write_bytes, writing

FORMAT_VERSION = 3
"""`older_formats.py` reads the earlier ones as they are. The marker changes on the first write."""

_FIRST_PLACES = "places_edition_1"


def slug(name: str) -> str:
    """Any name as letters, digits and underscores, for folders and asset keys. Plain names stay as they are."""
    if re.fullmatch(r"[a-z0-9_]{1,60}", name):
        return name
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Lake:
    root: Path

    @classmethod
    def at(cls, root: str | Path | None = None) -> Self:
        """The lake at `root`, else `EPF_LAKE`, else `./data_lake`; it need not exist. A newer format is refused."""
        lake = cls(Path(root or os.environ.get("EPF_LAKE") or "data_lake").expanduser().resolve())
        if lake.root.exists() and not lake.root.is_dir():
            raise LakeError(f"{lake.root} is a file. Give --lake a folder.")
        if lake.format_file.exists():
            _check_format(lake.format_file)
        return lake

    @classmethod
    def open(cls, root: str | Path | None = None, create: bool = True) -> Self:
        """Like `at`, for a lake that exists or is hereby created. Whoever only reads passes `create=False`."""
        lake = cls.at(root)
        if lake.format_file.exists() and (not create or _check_format(lake.format_file) == FORMAT_VERSION):
            return lake
        if not create and not lake.config_file.exists():
            raise LakeError(
                f"There is no lake at {lake.root}. Start one with `epf demo`, `epf import` or `epf fetch`, "
                "or name another with --lake."
            )
        for market in lake.markets_with_first_places():
            write_bytes(lake.folder("raw", market) / _FIRST_PLACES, b"")
        write_bytes(lake.format_file, json.dumps({"format_version": FORMAT_VERSION}).encode() + b"\n")
        return lake

    def markets_with_first_places(self) -> list[str]:
        """Those whose weather began in format 2. Other places would change its series, and so their stored days."""
        is_older = self.format_file.exists() and _check_format(self.format_file) < 3
        return [
            file.parent.name for file in self.root.glob(f"raw/*/{'weather.parquet' if is_older else _FIRST_PLACES}")
        ]

    @property
    def format_file(self) -> Path:
        return self.root / "lake.json"

    @property
    def config_file(self) -> Path:
        return self.root / "epf.toml"

    @property
    def warehouse_file(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def dagster_home(self) -> Path:
        return self.root / "dagster"

    def report_file(self, market: str) -> Path:
        return self.root / "reports" / f"{market}.html"

    def folder(self, layer: str, market: str, method: str | None = None) -> Path:
        """Where a layer (`inbox`, `raw`, `hourly`, `features`, `models`, ...) keeps a market's files."""
        folder = self.root / layer / slug(market)
        return folder if method is None else folder / slug(method)

    @contextmanager
    def lock(self, *name: str) -> Iterator[None]:
        """Excludes other processes and threads. The system frees it when its holder dies. Not re-entrant."""
        path = self.root / "locks" / ("-".join(map(slug, name)) + ".lock")
        lock = FileLock(path)
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()


def _check_format(marker: Path) -> int:
    try:
        version = int(json.loads(marker.read_bytes())["format_version"])
    except (ValueError, KeyError, TypeError):
        raise LakeError(
            f'{marker} is damaged. If this release wrote the lake, make it read {{"format_version": {FORMAT_VERSION}}}.'
        ) from None
    if version > FORMAT_VERSION:
        raise LakeError(
            f"The lake at {marker.parent} has format {version}, and this release reads format {FORMAT_VERSION}. "
            "It was left untouched. Upgrade epf_pipeline to open it."
        )
    return version
