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

from epf_pipeline.cleaning.overlaps import Overlap, find_overlaps
from epf_pipeline.errors import LakeError
from epf_pipeline.lake import raw, raw_values
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import Delivery
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.recognition import READER_VERSION, Contents, read_file
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)

SIMULATION = "simulation"
BY_HAND = ("import", "inbox")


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


def reading_signature(market: Market) -> str:
    """Covers whatever decides how a file is read."""
    units = {name: spec.unit for name, spec in market.series.items() if spec.unit}
    settings = [READER_VERSION, market.timezone, market.currency, market.target, market.zones, units]
    return raw.sha256(json.dumps(settings, sort_keys=True).encode())


def store(lake: Lake, market: Market, arrivals: Sequence[Arrival], splice: bool = False) -> Intake:
    """Records the arrivals in their order, all or none. `splice` allows sources that differ in level."""
    intake = Intake()
    if not arrivals:
        return intake
    with raw.raw_lock(lake, market.name):
        record = raw.read_deliveries(lake, market.name)
        by_hash = {arrival.delivery.sha256: arrival.content for arrival in arrivals}
        for delivery in record:
            if delivery.sha256 in by_hash:
                raw.store_raw(lake, market.name, delivery, by_hash[delivery.sha256])
        intake.stored = _worth_recording(in_force(record), [arrival.delivery for arrival in arrivals])
        if not intake.stored:
            return intake
        values = {arrival.delivery.key: arrival.values for arrival in arrivals}
        values = load_values(lake, market, in_force(record), values)
        while True:
            new = [arrivals[n].delivery for n in intake.stored]
            deliveries = [*in_force(record), *new]
            first_new = len(deliveries) - len(new)
            overlaps = [] if market.simulated else find_overlaps(rows_of(deliveries, values), first_new, market)
            clash = next((overlap for overlap in overlaps if not splice and _is_other_quantity(overlap)), None)
            if clash is None:
                break
            # The source's other files measure the same thing, whether or not they share hours.
            source = deliveries[clash.delivery].source
            for n, delivery in zip(list(intake.stored), new, strict=True):
                if delivery.source == source and clash.series in delivery.series:
                    intake.stored.remove(n)
                    intake.refused[n] = _refusal(clash, deliveries, market)
        if not new:
            return intake
        for n in intake.stored:
            raw.store_raw(lake, market.name, arrivals[n].delivery, arrivals[n].content)
        kept = {delivery.key: values[delivery.key] for delivery in in_force([*record, *new])}
        raw_values.write_values(lake, market.name, kept, reading_signature(market))
        raw.write_deliveries(lake, market.name, [*record, *new])
    _report(overlaps, deliveries, first_new, market)
    return intake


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
    signature = reading_signature(market)
    values = raw_values.read_values(lake, market.name, signature) | (known or {})
    absent = [delivery for delivery in deliveries if delivery.key not in values]
    for delivery in absent:
        values[delivery.key] = _read_again(lake, market, delivery)
    if absent:
        raw_values.write_values(lake, market.name, {d.key: values[d.key] for d in deliveries}, signature)
    return values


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


def _read_again(lake: Lake, market: Market, delivery: Delivery) -> pa.Table:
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
    return raw_values.values_table([reading for _, reading in contents.readings])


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


def _is_other_quantity(overlap: Overlap) -> bool:
    """An auction has one price, so there a newer delivery is a correction. Load has several definitions."""
    return overlap.other_source and overlap.differs_in_level and overlap.series != "price"


def _levels(overlap: Overlap) -> str:
    return f"a mean of {overlap.mean:,.2f} against {overlap.earlier_mean:,.2f} over {overlap.hours:,} shared hours"


def _refusal(overlap: Overlap, deliveries: list[Delivery], market: Market) -> str:
    earlier, by_hand = deliveries[overlap.earlier_delivery], deliveries[overlap.delivery].origin in BY_HAND
    # Users' own tables all count as one source, and the others may be fine.
    which = earlier.sha256[:12] if earlier.source == "table" else earlier.source
    others = "import it under another name with --series, or join them with --splice" if by_hand else "drop this one"
    return (
        f"'{overlap.series}' from {deliveries[overlap.delivery].source} differs in level from that of {earlier.name} "
        f"({earlier.source}): {_levels(overlap)}. "
        "Joined, they would put a step into the series. Take the other source out "
        f"(`epf import {market.name} --withdraw {which}`), or {others}."
    )


def _report(overlaps: list[Overlap], deliveries: list[Delivery], first_new: int, market: Market) -> None:
    for overlap in overlaps:
        if overlap.first_change is not None:
            level = f" They differ in level: {_levels(overlap)}. Check unit and zone." * overlap.differs_in_level
            log.warning(
                "%s conflicts with %s on %s of %s shared hours of '%s', from %s, by up to %.2f. The newer one wins.%s",
                deliveries[overlap.delivery].name,
                deliveries[overlap.earlier_delivery].name,
                f"{overlap.changed:,}",
                f"{overlap.hours:,}",
                overlap.series,
                f"{overlap.first_change.tz_convert(market.timezone):%Y-%m-%d %H:%M}",
                overlap.largest_change,
                level,
            )
    compared = {overlap.series for overlap in overlaps if overlap.other_source}
    sources: dict[str, set[str]] = {}
    for n, delivery in enumerate(deliveries):
        for series in delivery.series:
            known = sources.setdefault(series, set())
            if n >= first_new and known and delivery.source not in known and series not in {*compared, "price"}:
                log.warning(
                    "%s joins '%s' from %s to that from %s. They share no hours, so their levels cannot be compared; "
                    "if they measure different things, take it out with `epf import %s --withdraw %s`.",
                    *(delivery.name, series, delivery.source, listed(sorted(known)), market.name, delivery.sha256[:12]),
                )
            known.add(delivery.source)
