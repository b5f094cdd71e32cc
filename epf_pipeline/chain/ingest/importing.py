"""The first links of the chain: files into `raw`, and `raw` into `hourly`."""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from epf_pipeline.chain.ingest import inbox
from epf_pipeline.chain.ingest.deliveries import (
    SIMULATION,
    Arrival,
    Intake,
    check_return,
    in_force,
    load_values,
    reading_signature,
    rehearse,
    rows_of,
    store,
)
from epf_pipeline.chain.ingest.folders import files_in, printable
from epf_pipeline.chain.ingest.levels import Levels
from epf_pipeline.cleaning.hourly import CLEANING_VERSION, clean
from epf_pipeline.cleaning.issues import clean_issues, with_newest_issues
from epf_pipeline.errors import ConfigError, InputError, LakeError
from epf_pipeline.lake import raw
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED, observations_signature, write_observations
from epf_pipeline.lake.parquet import restore_record
from epf_pipeline.markets.market import Market
from epf_pipeline.progress import progress_bar
from epf_pipeline.sources import simulated_file
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.recognition import Contents, read_file
from epf_pipeline.wording import listed, quoted

log = logging.getLogger(__name__)

_MOST_NOTES = 20
_SHORTEST_HASH = 8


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
    result, arrivals = _read_paths(lake, market, paths, options or ReadOptions())
    if arrivals:
        if before_storing is not None:
            before_storing(arrivals)
        for accepted, message in _verdicts(market, arrivals, store(lake, market, arrivals, splice)):
            (result.accepted if accepted else result.refused).append(message)
        clean_market(lake, market)
    return result


def preview_paths(
    lake: Lake, market: Market, paths: Iterable[str | Path], options: ReadOptions, splice: bool = False
) -> tuple[Imported, pd.DataFrame]:
    """What `import_paths` would say, and the hours that the files give by themselves. Nothing is written."""
    result, arrivals = _read_paths(lake, market, paths, options)
    intake = rehearse(lake, market, arrivals, splice)
    for accepted, message in _verdicts(market, arrivals, intake):
        (result.accepted if accepted else result.refused).append(message)
    return result, _hours_of([arrival for n, arrival in enumerate(arrivals) if n not in intake.refused], market)


def _read_paths(
    lake: Lake, market: Market, paths: Iterable[str | Path], options: ReadOptions
) -> tuple[Imported, list[Arrival]]:
    check_real(market)
    files = [file for path in paths for file in files_in(Path(path), lake)]
    result, arrivals, levels = Imported(), [], Levels(lake, market)
    with progress_bar("Reading", len(files)) as advance:
        for name, path in files:
            arrival, refusals = _read(name, path, levels, options, "import")
            arrivals += [arrival] if arrival else []
            result.refused += refusals
            advance(1)
    return result, arrivals


def read_inbox(lake: Lake, market: Market) -> Imported:
    """Moves the inbox's files into raw, oldest first. Refused ones go to `refused/`, each with its reason."""
    folder = lake.folder("inbox", market.name)
    with lake.lock("inbox", market.name):
        files = inbox.settled_files(folder)
        faults: dict[Path, list[str]] = {}
        arrivals: dict[Path, Arrival] = {}
        levels = Levels(lake, market)
        for path, state in files.items():
            name = printable(path.relative_to(folder).as_posix())
            arrival, refusals = _read(name, path, levels, ReadOptions(), "inbox")
            if inbox.state_of(path) == state:
                faults[path] = refusals
                arrivals |= {path: arrival} if arrival else {}
        result, read = Imported(), list(arrivals.values())
        verdicts = _verdicts(market, read, store(lake, market, read))
        for path, (accepted, message) in zip(arrivals, verdicts, strict=True):
            (result.accepted if accepted else faults[path]).append(message)
        for path, refusals in faults.items():
            result.refused += refusals
            if inbox.state_of(path) == files[path]:
                inbox.clear_away(path, folder, refusals)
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
        deliveries = in_force(raw.read_deliveries(lake, market.name))
        rows = rows_of(deliveries, load_values(lake, market, deliveries))
        (hours, quarter_hours), issues = clean(rows, market), clean_issues(rows, market)
        signature = _cleaning_signature(lake, market) or signature  # older deliveries may have got their layouts
        write_observations(lake, market, with_newest_issues(hours, issues), quarter_hours, issues, signature)
        return True


def deliveries_named(lake: Lake, market: Market, which: str, withdrawn: bool = False) -> list[raw.Delivery]:
    """The files in force, or else the withdrawn ones, that a name, a path, a source or the start of a hash means."""
    content_hash = raw.sha256(Path(which).read_bytes()) if Path(which).is_file() else None
    rows = [row for row in raw.read_deliveries(lake, market.name) if row.withdrawn == withdrawn]
    hashes = {
        row.sha256
        for row in rows
        if which in (row.name, row.name.rpartition("/")[2], row.source)
        or row.sha256 == content_hash
        or (len(which) >= _SHORTEST_HASH and row.sha256.startswith(which))
    }
    if not hashes:
        kind = "withdrawn deliver" if withdrawn else "deliver"
        names = listed(dict.fromkeys(row.name for row in reversed(rows)), most=10) or "none"
        raise InputError(f"{market.name} has no {kind}y {quoted(which)}. Its {kind}ies, newest first: {names}.")
    return list({(row.sha256, row.name): row for row in rows if row.sha256 in hashes}.values())


def withdraw(lake: Lake, market: Market, which: str) -> list[str]:
    """Takes deliveries out of the cleaned series, and gives their names. Their files stay."""
    with raw.raw_lock(lake, market.name):
        found = deliveries_named(lake, market, which)
        raw.write_deliveries(lake, market.name, _marked(raw.read_deliveries(lake, market.name), found, withdrawn=True))
    return list(dict.fromkeys(row.name for row in found))


def restore(lake: Lake, market: Market, which: str, splice: bool = False) -> list[str]:
    """Undoes a withdrawal. Each delivery gets its old place in the order of arrival, so newer ones still win."""
    with raw.raw_lock(lake, market.name):
        record, found = raw.read_deliveries(lake, market.name), deliveries_named(lake, market, which, withdrawn=True)
        restored = _marked(record, found, withdrawn=False)
        check_return(lake, market, in_force(record), in_force(restored), splice)
        raw.write_deliveries(lake, market.name, restored)
    return list(dict.fromkeys(row.name for row in found))


def _marked(record: list[raw.Delivery], found: list[raw.Delivery], withdrawn: bool) -> list[raw.Delivery]:
    hashes = {row.sha256 for row in found}
    return [replace(row, withdrawn=withdrawn) if row.sha256 in hashes else row for row in record]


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
            for delivery in in_force(raw.read_deliveries(lake, market.name))
            if raw.load_raw(lake, market.name, delivery) is None
        ]


def check_real(market: Market) -> None:
    """Raises for a simulated market."""
    if market.simulated:
        raise ConfigError(
            f"{market.name} is simulated, and real data is never mixed into it. Use a market of "
            "`epf markets`, or make a new one: `epf import NAME FILE --timezone Europe/Oslo`."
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
    real_days = {name: str(spec.real_days) for name, spec in market.series.items() if spec.real_days}
    return raw.sha256(json.dumps([*settings, real_days], sort_keys=True).encode())


def _read(name: str, path: Path, levels: Levels, options: ReadOptions, origin: str) -> tuple[Arrival | None, list[str]]:
    """What could be read, and a message for each file that could not: an archive may give both."""
    market = levels.market
    try:
        check_real(market)
        limits.check_file_size(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except (ConfigError, InputError) as error:
        return None, [f"{name}: {error}"]
    except OSError as error:
        return None, [f"{name}: cannot be opened ({error.strerror}). Check its permissions."]
    contents = read_file(name, content, market, options)
    _check_levels(contents, levels)
    for note in contents.notes[:_MOST_NOTES]:
        log.warning("%s", note)
    if len(contents.notes) > _MOST_NOTES:
        log.warning("%s: %d more such notes are not shown.", name, len(contents.notes) - _MOST_NOTES)
    arrival = Arrival.of(name, content, contents, origin, options) if contents.readings else None
    return arrival, [f"{member}: {error}" for member, error in contents.refused.items()]


def _check_levels(contents: Contents, levels: Levels) -> None:
    """Moves a file whose prices are surely in another unit among the refused."""
    accepted = []
    for member, reading in contents.readings:
        try:
            warnings = [f"{member}: {warning}" for curve in reading.curves if (warning := levels.check(curve))]
        except InputError as error:
            contents.refused[member] = error
        else:
            accepted.append((member, reading))
            contents.notes[:0] = warnings
    contents.readings = accepted


def _verdicts(market: Market, arrivals: list[Arrival], intake: Intake) -> list[tuple[bool, str]]:
    """For each arrival: whether it was accepted, and the message."""
    stored, verdicts = set(intake.stored), []
    for n, arrival in enumerate(arrivals):
        delivery = arrival.delivery
        first, last = market.clock.delivery_days(pd.DatetimeIndex([delivery.first_period, delivery.last_period]))
        summary = (
            f"{delivery.layout}, {len(arrival.values):,} values of {listed(delivery.series)}, "
            f"{first} to {last}{'' if n in stored else ' (already imported)'}"
        )
        verdicts.append((n not in intake.refused, f"{delivery.name}: {intake.refused.get(n, summary)}"))
    return verdicts


def _hours_of(arrivals: list[Arrival], market: Market) -> pd.DataFrame:
    """The hours that these files give by themselves: `series`, `period_start`, `value`, `quality` and `issued_at`."""
    rows = rows_of([arrival.delivery for arrival in arrivals], {a.delivery.key: a.values for a in arrivals})
    frames = [clean(rows, market)[0], clean_issues(rows, market).assign(quality=OBSERVED)]
    columns = ["series", "period_start", "value", "quality", "issued_at"]
    filled = [frame for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True).reindex(columns=columns) if filled else pd.DataFrame(columns=columns)
