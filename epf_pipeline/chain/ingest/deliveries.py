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
from epf_pipeline.chain.ingest.released_tables import flags_to_try, lacks_layout
from epf_pipeline.cleaning.overlaps import Overlap, find_overlaps
from epf_pipeline.errors import InputError, LakeError
from epf_pipeline.lake import raw, raw_values
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import BY_HAND, Delivery
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.layout import LAYOUTS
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
        layouts = {member: reading.tables for member, reading in contents.readings if reading.tables}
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
            tables=LAYOUTS.dump_json(layouts, exclude_defaults=True).decode(),
        )
        return cls(delivery, content, values)


@dataclass
class Intake:
    """By position among the arrivals. Those in neither were there already."""

    stored: list[int] = field(default_factory=list)
    refused: dict[int, str] = field(default_factory=dict)


def reading_signature(market: Market, version: int | None = None) -> str:
    """Covers whatever decides how a file is read."""
    units = {name: spec.unit for name, spec in market.series.items() if spec.unit}
    settings = [version or READER_VERSION, market.timezone, market.currency, market.target, market.zones, units]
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
        raw.write_deliveries(lake, market.name, [*raw.read_deliveries(lake, market.name), *new])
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
    adopted = {(d.key, d.values_sha256): again for d, again in read_again if lacks_layout(d) and again.tables}
    if adopted:
        record = raw.read_deliveries(lake, market.name)
        for n, row in enumerate(record):
            if again := adopted.get((row.key, row.values_sha256)):
                record[n] = replace(row, tables=again.tables, values_sha256=again.values_sha256)
        raw.write_deliveries(lake, market.name, record)
    if read_again:
        kept = {delivery.key: values[delivery.key] for delivery in deliveries}
        raw_values.write_values(lake, market.name, kept, reading_signature(market))
    return values


def _values_of(
    lake: Lake, market: Market, deliveries: Sequence[Delivery], known: dict[str, pa.Table]
) -> tuple[dict[str, pa.Table], list[tuple[Delivery, Delivery]]]:
    """The values, and the deliveries whose raw files had to be read for them: as recorded, and as read now."""
    signature, kept = raw_values.read_values(lake, market.name)
    # The version of the reader that gave the kept values: 0 if that was under other settings, None if they are lost
    versions = {reading_signature(market, version): version for version in range(1, READER_VERSION + 1)}
    version = versions.get(signature, 0) if kept else None
    kept = kept if version else {}
    values = (kept if version == READER_VERSION else {}) | known
    read_again = []
    for delivery in [delivery for delivery in deliveries if delivery.key not in values]:
        earlier = kept.get(delivery.key)
        try:
            if lacks_layout(delivery):
                again = _adopted(lake, market, delivery, earlier, version)
            else:
                again = _read_again(lake, market, delivery, ReadOptions.model_validate_json(delivery.options))
        except LakeError as error:
            if earlier is None:
                raise
            log.warning("%s keeps its values. %s", delivery.name, error)
            again = Arrival(delivery, b"", earlier)
        values[delivery.key] = again.values
        read_again.append((delivery, again.delivery))
    changed = [
        then.name
        for then, again in read_again
        if again.values_sha256 != then.values_sha256 and values[then.key] != kept.get(then.key)
    ]
    if changed:
        log.warning(
            "%s: %s now read otherwise than at import, after an upgrade or a changed setting. "
            "`epf import %s FILE --dry-run` shows how.",
            *(market.name, listed(changed, most=10) + (" is" if len(changed) == 1 else " are"), market.name),
        )
    return values, read_again


def _adopted(lake: Lake, market: Market, delivery: Delivery, earlier: pa.Table | None, version: int | None) -> Arrival:
    """Finds the layout under which an older table has the values that the lake has of it.

    Where those are lost, or are the first release's, a reading without further flags counts, since it may mend them.
    """
    doubt = ""
    for options in flags_to_try(delivery, _raw_copy(lake, market, delivery), market):
        try:
            again = _read_again(lake, market, delivery, options)
        except LakeError as error:
            # Flags must not overrule a setting that the user has changed since, such as the currency.
            if earlier is None and version is not None:
                raise
            doubt = doubt or f"would be refused today: {error.__cause__}"
            continue
        same_hash = again.delivery.values_sha256 == delivery.values_sha256
        as_before = same_hash if earlier is None else again.values == earlier
        may_mend = not doubt and (earlier is None or version == 1)
        if again.delivery.source == delivery.source and (as_before or may_mend):
            if doubt:
                log.warning("%s is read as when it was imported, but %s", delivery.name, doubt)
            return again
        doubt = doubt or f"would be read otherwise today, as {again.delivery.layout}. Import it again for that."
    raise LakeError(f"{delivery.name} {doubt} You can also {_withdrawal(market, delivery)}.")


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


def _read_again(lake: Lake, market: Market, delivery: Delivery, options: ReadOptions) -> Arrival:
    content, layouts = _raw_copy(lake, market, delivery), LAYOUTS.validate_json(delivery.tables or "{}")
    contents = read_file(delivery.name, content, market, options, delivery.skipped, layouts)
    for name, error in contents.refused.items():
        raise LakeError(
            f"{name} was accepted once, but does not fit the present settings of {market.name}: {error} "
            f"Undo the change in epf.toml, or {_withdrawal(market, delivery)}."
        ) from error
    return Arrival.of(delivery.name, content, contents, delivery.origin, options)


def _raw_copy(lake: Lake, market: Market, delivery: Delivery) -> bytes:
    content = raw.load_raw(lake, market.name, delivery)
    if content is None:
        mend = f"Import the file again, or {_withdrawal(market, delivery)}."
        raise LakeError(f"The raw copy of {delivery.name} is lost or damaged. {mend}")
    return content


def _withdrawal(market: Market, delivery: Delivery) -> str:
    return f"go on without it: `epf import {market.name} --withdraw {delivery.sha256[:12]}`"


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
