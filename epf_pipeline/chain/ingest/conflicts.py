"""What users are told when a delivery changes hours that a market has, or comes from a second source."""

import logging

from epf_pipeline.cleaning.overlaps import Overlap
from epf_pipeline.lake.raw import BY_HAND, Delivery
from epf_pipeline.markets.market import Market
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)


def is_other_quantity(overlap: Overlap) -> bool:
    """An auction has one price, so there a newer delivery is a correction. Load has several definitions."""
    return overlap.other_source and overlap.differs_in_level and overlap.series != "price"


def _levels(overlap: Overlap) -> str:
    return f"a mean of {overlap.mean:,.2f} against {overlap.earlier_mean:,.2f} over {overlap.hours:,} shared hours"


def refusal_of(overlap: Overlap, deliveries: list[Delivery], market: Market) -> str:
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


def report_overlaps(overlaps: list[Overlap], present: list[Delivery], new: list[Delivery], market: Market) -> None:
    deliveries = [*present, *new]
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
            if n >= len(present) and known and delivery.source not in known and series not in {*compared, "price"}:
                log.warning(
                    "%s joins '%s' from %s to that from %s. They share no hours, so their levels cannot be compared; "
                    "if they measure different things, take it out with `epf import %s --withdraw %s`.",
                    *(delivery.name, series, delivery.source, listed(sorted(known)), market.name, delivery.sha256[:12]),
                )
            known.add(delivery.source)
