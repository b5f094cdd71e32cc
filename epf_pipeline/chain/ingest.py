"""The first links of the chain: files into `raw`, and `raw` into `hourly`."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from epf_pipeline.chain.deliveries import SIMULATION, Arrival, load_values, reading_signature, rows_of, standing, store
from epf_pipeline.cleaning.hourly import CLEANING_VERSION, clean
from epf_pipeline.errors import ConfigError, InputError, LakeError
from epf_pipeline.lake import raw
from epf_pipeline.lake.files import write_bytes, writing
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import observations_signature, write_observations
from epf_pipeline.lake.parquet import restore_record
from epf_pipeline.markets.market import Market
from epf_pipeline.progress import progress_bar
from epf_pipeline.sources import limits, simulated_file
from epf_pipeline.sources.archives import is_litter, is_prose, natural_order
from epf_pipeline.sources.readers import read_file
from epf_pipeline.sources.reading import ReadOptions, listed, quoted

log = logging.getLogger(__name__)

SETTLE_SECONDS = 2.0
"""A file in the inbox must have been left alone for this long, or it may still be being copied."""
_UNFINISHED = (".part", ".partial", ".crdownload", ".download", ".tmp", ".filepart")


@dataclass
class Imported:
    """A message for each file."""

    accepted: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)


def import_paths(
    lake: Lake,
    market: Market,
    paths: Iterable[str | Path],
    options: ReadOptions | None = None,
    splice: bool = False,
    before_storing: Callable[[list[Arrival]], object] | None = None,
) -> Imported:
    """Imports files, folders and archives, then cleans. A refused file changes nothing and stops no other.

    `before_storing` is called once it is known that something can be read.
    """
    _check_real(market)
    files = [file for path in paths for file in _files_in(Path(path), lake)]
    result, arrivals = Imported(), []
    with progress_bar("Reading", len(files)) as advance:
        for name, path in files:
            arrivals += _read(name, path, market, options or ReadOptions(), "import", result)
            advance(1)
    if arrivals:
        if before_storing is not None:
            before_storing(arrivals)
        _store(lake, market, arrivals, result, splice)
        clean_market(lake, market)
    return result


def read_inbox(lake: Lake, market: Market) -> Imported:
    """Moves the inbox's files into raw, oldest first. Refused ones go to `refused/`, each with its reason."""
    inbox, result = lake.folder("inbox", market.name), Imported()
    with lake.lock("inbox", market.name):
        for path, state in _settled(inbox).items():
            name, one = _printable(path.relative_to(inbox).as_posix()), Imported()
            try:
                _check_real(market)
                arrivals = _read(name, path, market, ReadOptions(), "inbox", one)
            except ConfigError as error:
                arrivals, one.refused = [], [f"{name}: {error}"]
            if _state(path) != state:
                continue
            _store(lake, market, arrivals, one)
            with writing(path):
                if one.refused:
                    _set_aside(path, inbox / "refused", one.refused)
                elif _state(path) == state:
                    path.unlink()
            result.accepted += one.accepted
            result.refused += one.refused
    return result


def deliver_series(lake: Lake, market: Market, name: str, hourly: Mapping[str, pd.Series]) -> None:
    """Stores simulated hourly series as one delivery, which replaces the last one of that name."""
    if not market.simulated:
        raise ConfigError(f"{market.name} is a real market, and simulated values are never mixed into one.")
    content = simulated_file.encode(hourly)
    contents = read_file(name, content, market, ReadOptions())
    for error in contents.refused.values():
        raise InputError(f"{name}: {error}")
    store(lake, market, [Arrival.of(name, content, contents, SIMULATION, ReadOptions())])


def clean_market(lake: Lake, market: Market, force: bool = False) -> bool:
    """Brings `hourly` up to date with `raw`; true if it had to be written."""
    with raw.raw_lock(lake, market.name):
        signature = _cleaning_signature(lake, market)
        if signature is None or (not force and observations_signature(lake, market.name) == signature):
            return False
        deliveries = standing(raw.read_deliveries(lake, market.name))
        hours, quarter_hours = clean(rows_of(deliveries, load_values(lake, market, deliveries)), market)
        write_observations(lake, market, hours, quarter_hours, signature)
        return True


def withdraw(lake: Lake, market: Market, which: str) -> list[str]:
    """Takes deliveries out of the cleaned series, by name, source or the start of their hash. Their files stay."""
    with raw.raw_lock(lake, market.name):
        record = raw.read_deliveries(lake, market.name)
        hashes = {
            row.sha256
            for row in record
            if not row.withdrawn
            and (
                which in (row.name, row.name.rpartition("/")[2], row.source)
                or (len(which) >= 8 and row.sha256.startswith(which))
            )
        }
        if not hashes:
            names = listed(dict.fromkeys(row.name for row in reversed(standing(record))), most=10) or "none"
            raise InputError(f"{market.name} has no delivery {quoted(which)}. Its deliveries, newest first: {names}.")
        marked = [replace(row, withdrawn=True) if row.sha256 in hashes else row for row in record]
        raw.write_deliveries(lake, market.name, marked)
    return list(dict.fromkeys(row.name for row in record if row.sha256 in hashes))


def verify_raw(lake: Lake, market: Market) -> list[str]:
    """Restores the record from its copy if need be, and names each raw file that is not as it arrived."""
    with raw.raw_lock(lake, market.name):
        try:
            if restore_record(raw.record_file(lake, market.name)):
                log.info("The record of deliveries of %s was restored from its copy.", market.name)
        except LakeError as error:
            return [str(error)]
        return [
            f"{raw.raw_file(lake, market.name, delivery)}, the raw copy of {delivery.name}, is lost or damaged. "
            f"Restore it from a backup or import the file again. To go on without its values: "
            f"`epf import {market.name} --withdraw {delivery.sha256[:12]}`."
            for delivery in standing(raw.read_deliveries(lake, market.name))
            if raw.load_raw(lake, market.name, delivery) is None
        ]


def _check_real(market: Market) -> None:
    if market.simulated:
        raise ConfigError(
            f"{market.name} is simulated, and real data is never mixed into it. Import into a market of "
            "`epf markets`, or into a new one: `epf import NAME FILE --timezone Europe/Oslo`."
        )


def _cleaning_signature(lake: Lake, market: Market) -> str | None:
    """None if nothing was ever delivered."""
    record = raw.record_file(lake, market.name)
    try:
        deliveries = raw.sha256(record.read_bytes())
    except FileNotFoundError:
        if not restore_record(record):
            return None
        deliveries = raw.sha256(record.read_bytes())
    zeros = {name: market.spec(name).zeros for name, spec in market.series.items() if "zeros" in spec.model_fields_set}
    settings = [CLEANING_VERSION, reading_signature(market), str(market.quarter_hours_from), zeros, deliveries]
    return raw.sha256(json.dumps(settings, sort_keys=True).encode())


def _files_in(path: Path, lake: Lake) -> list[tuple[str, Path]]:
    """Each file with the name under which it is recorded, which says nothing of where the folder is."""
    if not path.is_dir():
        if not path.exists():
            raise InputError(f"There is no file or folder {path}. Check the path.")
        return [(_printable(path.name), path)]
    names = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    if lake.root.is_relative_to(path.resolve()):
        names = {name: file for name, file in names.items() if not file.resolve().is_relative_to(lake.root)}
    wanted = sorted((name for name in names if not (is_litter(name) or is_prose(name))), key=natural_order)
    if not wanted:
        raise InputError(f"The folder {path} holds no data files. Check the path.")
    return [(_printable(name), names[name]) for name in wanted]


def _printable(name: str) -> str:
    """File names need not be valid UTF-8."""
    return os.fsencode(name).decode(errors="replace")


def _read(name: str, path: Path, market: Market, options: ReadOptions, origin: str, result: Imported) -> list[Arrival]:
    try:
        limits.check_file_size(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except InputError as error:
        result.refused.append(f"{name}: {error}")
        return []
    except OSError as error:
        result.refused.append(f"{name}: cannot be opened ({error.strerror}). Check its permissions.")
        return []
    contents = read_file(name, content, market, options)
    result.refused += [f"{member}: {error}" for member, error in contents.refused.items()]
    for note in contents.notes[:20]:
        log.warning("%s", note)
    if len(contents.notes) > 20:
        log.warning("%s: %d more such notes are not shown.", name, len(contents.notes) - 20)
    return [Arrival.of(name, content, contents, origin, options)] if contents.readings else []


def _store(lake: Lake, market: Market, arrivals: list[Arrival], result: Imported, splice: bool = False) -> None:
    outcome = store(lake, market, arrivals, splice)
    stored = set(outcome.stored)
    for n, arrival in enumerate(arrivals):
        delivery = arrival.delivery
        if n in outcome.refused:
            result.refused.append(f"{delivery.name}: {outcome.refused[n]}")
            continue
        first, last = market.clock.delivery_days(pd.DatetimeIndex([delivery.first_period, delivery.last_period]))
        result.accepted.append(
            f"{delivery.name}: {delivery.layout}, {len(arrival.values):,} values of {listed(delivery.series)}, "
            f"{first} to {last}{'' if n in stored else ' (already imported)'}"
        )


def _state(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def _settled(inbox: Path) -> dict[Path, tuple[int, int, int]]:
    """The files that nobody is writing to, oldest first. One that has only just arrived is given a moment."""
    names = (path.relative_to(inbox) for path in inbox.rglob("*") if path.is_file())
    paths = [
        inbox / name
        for name in sorted(names, key=lambda name: natural_order(name.as_posix()))
        if name.parts[0] != "refused"
        and not (is_litter(name.as_posix()) or is_prose(name.name) or name.suffix.lower() in _UNFINISHED)
    ]
    states = {path: state for path in paths if (state := _state(path))}
    newest = max((state[1] for state in states.values()), default=0) / 1e9
    time.sleep(min(SETTLE_SECONDS, max(0.0, newest + SETTLE_SECONDS - time.time())))
    settled = [path for path, state in states.items() if _state(path) == state]
    return {path: states[path] for path in sorted(settled, key=lambda path: states[path][0])}


def _set_aside(path: Path, folder: Path, reasons: list[str]) -> None:
    stem = os.fsdecode(os.fsencode(path.stem)[:200])
    target, copy = folder / (stem + path.suffix[:20]), 1
    while target.exists():
        copy += 1
        target = folder / f"{stem}-{copy}{path.suffix[:20]}"
    write_bytes(target.with_name(target.name + ".reason.txt"), "".join(f"{line}\n" for line in reasons).encode())
    path.replace(target)
