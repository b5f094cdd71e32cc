"""Takes files into the raw layer as deliveries, and gives back the values of those in force."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epf_pipeline.chain.ingest.conflicts import is_other_quantity, refusal_of, report_overlaps
from epf_pipeline.cleaning.overlaps import Overlap, find_overlaps
from epf_pipeline.errors import InputError, LakeError
from epf_pipeline.lake import raw, raw_values
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import BY_HAND, Delivery
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.recognition import READER_VERSION, Contents, read_file
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)

SIMULATION = "simulation"


@dataclass(frozen=True)
class Arrival:
    """A file that has been read and is not stored yet."""

    delivery: Delivery
    content: bytes
    values: pa.Table

    @classmethod
    def of(cls, name: str, content: bytes, contents: Contents, origin: str, options: ReadOptions) -> Self:
        readings = [reading for _, reading in contents.readings]
        values = raw_values.values_table(readings)
        starts = values["start"].to_numpy()
        series = list(dict.fromkeys(curve.series for reading in readings for curve in reading.curves))
        issued = b"".join(c.issued.tobytes() for reading in readings for c in reading.curves if c.issued is not None)
        delivery = Delivery(
            name=name,
            sha256=raw.sha256(content),
            origin=origin,
            received_at=now(),
            options=json.dumps(options.model_dump(exclude_defaults=True), sort_keys=True),
            skipped=list(contents.refused),
            source=listed(dict.fromkeys(reading.source for reading in readings)),
            layout=listed(dict.fromkeys(reading.layout for reading in readings)),
            licence="; ".join(dict.fromkeys(reading.licence for reading in readings if reading.licence)),
            series=series,
            first_period=datetime.fromtimestamp(int(starts.min()), UTC),
            last_period=datetime.fromtimestamp(int(starts.max()), UTC),
            values_sha256=raw.sha256(
                repr(series).encode() + starts.tobytes() + values["value"].to_numpy().tobytes() + issued
            ),
        )
        return cls(delivery, content, values)


@dataclass
class Intake:
    """By position among the arrivals. Those in neither were there already."""

    stored: list[int] = field(default_factory=list)
    refused: dict[int, str] = field(default_factory=dict)


def reading_signature(market: Market, version: int = READER_VERSION) -> str:
    """Covers whatever decides how a file is read."""
    units = {name: spec.unit for name, spec in market.series.items() if spec.unit}
    settings = [version, market.timezone, market.currency, market.target, market.zones, units]
    return raw.sha256(json.dumps(settings, sort_keys=True).encode())


def store(lake: Lake, market: Market, arrivals: Sequence[Arrival], splice: bool = False) -> Intake:
    """Records the arrivals in their order, all or none. `splice` allows sources that differ in level."""
    if not arrivals:
        return Intake()
    with raw.raw_lock(lake, market.name):
        record = raw.read_deliveries(lake, market.name)
        by_hash = {arrival.delivery.sha256: arrival.content for arrival in arrivals}
        for delivery in record:
            if delivery.sha256 in by_hash:
                raw.store_raw(lake, market.name, delivery, by_hash[delivery.sha256])
        intake = Intake(_worth_recording(in_force(record), [arrival.delivery for arrival in arrivals]))
        if not intake.stored:
            return intake
        values = load_values(lake, market, in_force(record), {a.delivery.key: a.values for a in arrivals})
        overlaps = _admit(intake, arrivals, in_force(record), values, market, splice)
        new = [arrivals[n].delivery for n in intake.stored]
        if not new:
            return intake
        for n in intake.stored:
            raw.store_raw(lake, market.name, arrivals[n].delivery, arrivals[n].content)
        kept = {delivery.key: values[delivery.key] for delivery in in_force([*record, *new])}
        raw_values.write_values(lake, market.name, kept, reading_signature(market))
        raw.write_deliveries(lake, market.name, [*record, *new])
    report_overlaps(overlaps, in_force(record), new, market)
    return intake


def rehearse(lake: Lake, market: Market, arrivals: Sequence[Arrival], splice: bool = False) -> Intake:
    """What `store` would do and say. Nothing is written."""
    present = in_force(raw.read_deliveries(lake, market.name))
    intake = Intake(_worth_recording(present, [arrival.delivery for arrival in arrivals]))
    values, _ = _values_of(lake, market, present, {arrival.delivery.key: arrival.values for arrival in arrivals})
    overlaps = _admit(intake, arrivals, present, values, market, splice)
    report_overlaps(overlaps, present, [arrivals[n].delivery for n in intake.stored], market)
    return intake


def _admit(
    intake: Intake,
    arrivals: Sequence[Arrival],
    present: list[Delivery],
    values: dict[str, pa.Table],
    market: Market,
    splice: bool,
) -> list[Overlap]:
    """Moves arrivals that measure another quantity among the refused, and gives the overlaps of the rest."""
    while True:
        new = [arrivals[n].delivery for n in intake.stored]
        deliveries = [*present, *new]
        overlaps = [] if market.simulated else find_overlaps(rows_of(deliveries, values), len(present), market)
        clash = next((overlap for overlap in overlaps if not splice and is_other_quantity(overlap)), None)
        if clash is None:
            return overlaps
        # The source's other files measure the same thing, whether or not they share hours.
        source = deliveries[clash.delivery].source
        for n, delivery in zip(list(intake.stored), new, strict=True):
            if delivery.source == source and clash.series in delivery.series:
                intake.stored.remove(n)
                intake.refused[n] = refusal_of(clash, deliveries, market)


def check_return(lake: Lake, market: Market, before: list[Delivery], after: list[Delivery], splice: bool) -> None:
    """Raises if withdrawn deliveries can no longer be read, or no longer fit beside those that came since."""
    keys = {delivery.key for delivery in before}
    deliveries = [*before, *(delivery for delivery in after if delivery.key not in keys)]
    values, _ = _values_of(lake, market, deliveries, {})
    for overlap in [] if splice else find_overlaps(rows_of(deliveries, values), len(before), market):
        if is_other_quantity(overlap):
            raise InputError(f"{deliveries[overlap.delivery].name}: {refusal_of(overlap, deliveries, market)}")


def in_force(record: Sequence[Delivery]) -> list[Delivery]:
    """The deliveries that count, oldest first.

    A file that is read again with other options takes back what it gave to the same series before, so that a
    wrong time zone leaves no stray hours. A simulation replaces the one before it.
    """
    given: dict[str, set[str]] = {}
    kept = []
    for delivery in reversed(record):
        if not delivery.withdrawn:
            later = given.setdefault(delivery.name if delivery.origin == SIMULATION else delivery.sha256, set())
            series = [name for name in delivery.series if name not in later]
            later.update(series)
            if series:
                kept.append(delivery if series == delivery.series else replace(delivery, series=series))
    return kept[::-1]


def load_values(
    lake: Lake, market: Market, deliveries: Sequence[Delivery], known: dict[str, pa.Table] | None = None
) -> dict[str, pa.Table]:
    """Each delivery's values by its key, read from its raw file where they are not kept. Hold the raw lock."""
    values, read_again = _values_of(lake, market, deliveries, known or {})
    if read_again:
        raw_values.write_values(
            lake, market.name, {d.key: values[d.key] for d in deliveries}, reading_signature(market)
        )
    return values


def _values_of(
    lake: Lake, market: Market, deliveries: Sequence[Delivery], known: dict[str, pa.Table]
) -> tuple[dict[str, pa.Table], bool]:
    """The values, and whether any raw file had to be read for them."""
    values = raw_values.read_values(lake, market.name, reading_signature(market)) | known
    absent = [delivery for delivery in deliveries if delivery.key not in values]
    changed = []
    for delivery in absent:
        try:
            again = _read_again(lake, market, delivery)
        except LakeError as error:
            values[delivery.key] = _as_read_by_an_earlier_release(lake, market, delivery, error)
            continue
        values[delivery.key] = again.values
        changed += [delivery.name] * (again.delivery.values_sha256 != delivery.values_sha256)
    if changed:
        log.warning(
            "%s: %s now read otherwise than at import, after an upgrade or a changed setting. "
            "`epf import %s FILE --dry-run` shows how.",
            *(market.name, listed(changed, most=10) + (" is" if len(changed) == 1 else " are"), market.name),
        )
    return values, bool(absent)


def _as_read_by_an_earlier_release(lake: Lake, market: Market, delivery: Delivery, error: LakeError) -> pa.Table:
    """An upgrade alone must not lose values that the lake still has."""
    for version in range(1, READER_VERSION):
        kept = raw_values.read_values(lake, market.name, reading_signature(market, version))
        if delivery.key in kept:
            log.warning("%s cannot be read again, and keeps the values that it had. %s", delivery.name, error)
            return kept[delivery.key]
    raise error


def rows_of(deliveries: Sequence[Delivery], values: dict[str, pa.Table]) -> pd.DataFrame:
    """All values in one frame. `delivery` is the position in `deliveries`; `rank` also orders an archive's files."""
    tables = [values[delivery.key] for delivery in deliveries]
    copies = Counter(delivery.sha256 for delivery in deliveries)
    for n, delivery in enumerate(deliveries):
        if copies[delivery.sha256] > 1:
            tables[n] = tables[n].filter(pc.is_in(tables[n]["series"], pa.array(delivery.series)))
    rows = pa.concat_tables([raw_values.SCHEMA.empty_table(), *tables]).combine_chunks()
    frame = rows.to_pandas(strings_to_categorical=True, use_threads=False)
    frame["series"] = frame["series"].cat.reorder_categories(sorted(frame["series"].cat.categories))
    frame["delivery"] = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    frame["rank"] = frame["delivery"] * 100_000 + frame.pop("part")
    return frame


def _read_again(lake: Lake, market: Market, delivery: Delivery) -> Arrival:
    withdraw = f"go on without it: `epf import {market.name} --withdraw {delivery.sha256[:12]}`"
    content = raw.load_raw(lake, market.name, delivery)
    if content is None:
        raise LakeError(f"The raw copy of {delivery.name} is lost or damaged. Import the file again, or {withdraw}.")
    options = ReadOptions.model_validate_json(delivery.options)
    contents = read_file(delivery.name, content, market, options, delivery.skipped, delivery.layout)
    for name, error in contents.refused.items():
        raise LakeError(
            f"{name} was accepted once, but does not fit the present settings of {market.name}: {error} "
            f"Undo the change in epf.toml, or {withdraw}."
        )
    for name, reading in contents.readings:
        if reading.doubt:
            log.warning(
                "%s is read as when it was imported, but would be refused today: %s Import it again, or %s.",
                *(name, reading.doubt, withdraw),
            )
    return Arrival.of(delivery.name, content, contents, delivery.origin, options)


def _worth_recording(present: list[Delivery], arriving: list[Delivery]) -> list[int]:
    """Which arrivals to record: the unknown ones, and known ones that something else has overwritten since."""

    def identity(delivery: Delivery) -> str:
        # Replies carry the time at which they were made, so a download is known by its values alone.
        return (delivery.key if delivery.origin in BY_HAND else delivery.origin) + delivery.values_sha256

    order, wanted = list(present), []
    identities = [identity(delivery) for delivery in order]
    position = {name: n for n, name in enumerate(identities)}
    last_arrival = {identity(delivery): n for n, delivery in enumerate(arriving)}
    for n, delivery in enumerate(arriving):
        name = identity(delivery)
        if last_arrival[name] != n:
            continue
        if name in position and set(order[position[name]].series) == set(delivery.series):
            since = range(position[name] + 1, len(order))
            if not any(last_arrival.get(identities[m], -1) < n and delivery.overlaps(order[m]) for m in since):
                continue
        position[name] = len(order)
        order.append(delivery)
        identities.append(name)
        wanted.append(n)
    return wanted
