"""The ENTSO-E Transparency Platform's API: prices, load, and wind and solar forecasts."""

import re
from dataclasses import replace
from datetime import date
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Times
from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import parse_numbers
from epf_pipeline.sources.cells.periods import Periods
from epf_pipeline.sources.cells.stamps import parse_stamps
from epf_pipeline.sources.download.faults import RangeTooLongError
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.interface import MINUTE, SECOND, Context, Curve, NoDataError, Reading, ReadOptions
from epf_pipeline.wording import quoted

_ZONE_NAMES = {
    zones["entsoe"]: zones.get("energy_charts", "IT" if zones.get("gme") == "PUN" else zones["entsoe"])
    for preset in PRESETS.values()
    if "entsoe" in (zones := preset.get("zones", {}))
}
_LOAD = {"A01": "load_forecast", "A16": "load_actual"}
_GENERATION = {"B16": "solar_forecast", "B18": "wind_forecast", "B19": "wind_forecast"}
_WITH_A_SECOND_AUCTION = ("10Y1001A1001A82H", "10Y1001A1001A63L", "10YAT-APG------L")
_SEQUENCE, _COUPLED, _EXAA = "classificationSequence_AttributeInstanceComponent.position", "1", "2"
_EARLY = "early_price"
_WHOLE_OF_ITALY = "10YIT-GRTN-----B"
_NO_DATA = "no matching data found"
# Some calendar months are refused as too long, and 27 days also stay under the 100 series of a reply.
_DAYS_PER_REQUEST = 27
_CUT_AT_POINTS = 1000
"""Replies have stopped after so many points without an error, and kept the period's end."""


def eic(label: str) -> str:
    """The code of a zone that is given by code or by name, as in `BZN|DE-LU` or `Finland (FI)`."""
    name = re.sub(r"^.* \((\w+)\)$", r"\1", label.rpartition("|")[2].strip())
    return next((code for code, known in _ZONE_NAMES.items() if known.lower() == name.lower()), name)


def read(document: Document, context: Context) -> Reading | None:
    root = document.xml
    if root is None or not root.tag.endswith("_MarketDocument"):
        return None
    if root.tag.startswith("Acknowledgement"):
        reason = _text(root, "Reason/text")
        error = NoDataError if _NO_DATA in reason.lower() else InputError
        raise error(f"is ENTSO-E's answer that it has no data: {quoted(reason)}. Ask for other days or another zone.")
    kind, process = _text(root, "type"), _text(root, "process.processType")
    if not (kind == "A44" or (kind == "A65" and process in _LOAD) or (kind, process) == ("A69", "A01")):
        raise InputError(
            f"is an ENTSO-E document of type {f'{kind} {process}'.strip()}, another product. Get day-ahead prices "
            "(A44), load (A65 with A01 or A16) or the day-ahead wind and solar forecast (A69 with A01)."
        )
    blocks = _own_blocks(root, context)
    if kind == "A44":
        # EXAA's auction is read only on request, as with `--series early_price=early_price`.
        asked = set(context.options.series.values())
        auctions = {_EARLY: _EXAA} if _EARLY in asked else {}
        auctions |= {} if asked == {_EARLY} else {"price": _COUPLED}
        curves = [_curve(series, _auction(blocks, sequence), context) for series, sequence in auctions.items()]
    elif kind == "A65":
        curves = [_curve(_LOAD[process], blocks, context)]
    else:
        curves = _generation(blocks, context)
    return Reading("entsoe", f"ENTSO-E document {kind}", curves)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _domain(block: Element) -> str:
    return next(((child.text or "").strip() for child in block if child.tag.endswith("Domain.mRID")), "")


def _own_blocks(root: Element, context: Context) -> list[Element]:
    blocks = root.findall("TimeSeries")
    if not blocks:
        raise NoDataError("is an ENTSO-E document without series.")
    names = [_ZONE_NAMES.get(code, code) for code in map(_domain, blocks)]
    own = context.zone("entsoe", names, eic)
    return [block for block, name in zip(blocks, names, strict=True) if name == own]


def _auction(blocks: list[Element], sequence: str) -> list[Element]:
    """Replies can hold intraday auctions too, and for Germany and Austria EXAA's beside the coupled one."""
    day_ahead = [block for block in blocks if _text(block, "contract_MarketAgreement.type") in ("", "A01")]
    if sequence == _EXAA and _domain(blocks[0]) not in _WITH_A_SECOND_AUCTION:
        raise InputError("is of a zone without an earlier auction. Only Germany and Austria have EXAA's.")
    kept = [block for block in day_ahead if _sequence_of(block) == sequence]
    if not kept and sequence == _EXAA:
        raise NoDataError("does not hold EXAA's auction, which is sequence 2.")
    if not kept:
        raise NoDataError("holds only another auction (intraday, or EXAA's sequence 2), not the day-ahead prices.")
    return kept


def _sequence_of(block: Element) -> str:
    """Old replies have no sequence numbers; there EXAA's is the quarter-hourly one."""
    before_the_switch = _text(block, "Period/timeInterval/start") < "2025-09-30T22"
    early_quarter_hours = before_the_switch and _text(block, "Period/resolution") == "PT15M"
    unnumbered = _EXAA if early_quarter_hours and _domain(block) in _WITH_A_SECOND_AUCTION else _COUPLED
    return _text(block, _SEQUENCE) or unnumbered


def _generation(blocks: list[Element], context: Context) -> list[Curve]:
    kinds: dict[str, list[Element]] = {}
    for block in blocks:
        kinds.setdefault(_text(block, "MktPSRType/psrType"), []).append(block)
    curves = {kind: _curve(_GENERATION[kind], kinds[kind], context) for kind in kinds if kind in _GENERATION}
    if {"B18", "B19"} <= set(curves):
        curves["B19"] = _sum(curves.pop("B18"), curves["B19"])
    return list(curves.values())


def _sum(offshore: Curve, onshore: Curve) -> Curve:
    """Only where both are known, so that a missing part does not look like a calm."""
    both = (offshore, onshore)
    step = int(min(curve.minutes.min(initial=60) for curve in both))
    parts = []
    for curve in both:
        starts = np.repeat(curve.starts, curve.minutes // step)
        within = pd.Series(starts).groupby(starts).cumcount().to_numpy()
        values = pd.Series(np.repeat(curve.values, curve.minutes // step), starts + within * step * MINUTE)
        parts.append(values.groupby(level=0).last())
    total = (parts[0] + parts[1]).dropna()
    starts, size = total.index.to_numpy("datetime64[s]"), len(total)
    return Curve(onshore.series, starts, np.full(size, step), total.to_numpy(), np.full(size, "", dtype=object))


def _curve(series: str, blocks: list[Element], context: Context) -> Curve:
    parts, units, count = [], set(), 0
    for block in blocks:
        price_unit = f"{_text(block, 'currency_Unit.name')}/{_text(block, 'price_Measure_Unit.name')}"
        units.add(price_unit if series in ("price", _EARLY) else _text(block, "quantity_Measure_Unit.name"))
        for period in block.findall("Period"):
            parts.append(_points(period, _text(block, "curveType") == "A03", context))
            limits.check_table_size(count := count + len(parts[-1][0]))
    if not parts:
        raise NoDataError("is an ENTSO-E document without values of the day-ahead auction.")
    if len(units) > 1:
        raise InputError(f"mixes the units {' and '.join(sorted(units))}. Ask for the days of one unit at a time.")
    starts, minutes, values = map(np.concatenate, zip(*parts, strict=True))
    values = _without_conflicts(series, Periods(starts, minutes), values, context)
    return make_curve(series, Periods(starts, minutes), values, units.pop(), lambda _: "a series", context)


def _without_conflicts(series: str, periods: Periods, values: Floats, context: Context) -> Floats:
    """Series are sometimes sent twice. Where the copies differ, neither value is taken.

    Copies that differ for the most part are two products, and are left for the caller to refuse.
    """
    copies = pd.Series(values).groupby([periods.starts, periods.minutes])
    conflicting = (copies.transform("max") - copies.transform("min")).to_numpy() > 0
    if not conflicting.any() or conflicting.mean() > 0.5:
        return values
    starts = np.unique(periods.starts[conflicting])
    context.notes.append(
        f"'{series}' has two values for {len(starts):,} of its periods, from {starts[0]} UTC. They are left out."
    )
    return np.where(conflicting, np.nan, values)


def _points(period: Element, repeats: bool, context: Context) -> tuple[Times, Floats, Floats]:
    """Under curve type A03 (`repeats`) an omitted point has the value before it, up to the period's end."""
    bounds = [_text(period, f"timeInterval/{side}") for side in ("start", "end")]
    place = f"the period from {bounds[0]}"
    stamps = parse_stamps(bounds, lambda _: place, context)
    start, end = stamps.wall - np.nan_to_num(stamps.offsets).astype(np.int64) * SECOND
    resolution = _text(period, "resolution")
    step = {"PT60M": 60, "PT1H": 60, "PT30M": 30, "PT15M": 15, "PT5M": 5}.get(resolution)
    if step is None or (start - start.astype("datetime64[h]")) % (step * MINUTE):
        raise InputError(f"{place}: a resolution of {quoted(resolution)} is not hours or parts of them.")
    size = max(0, int((end - start) // (step * MINUTE)))
    limits.check_table_size(size)
    points = period.findall("Point")
    positions = [_text(point, "position").replace(",", "") for point in points]
    for position in positions:
        if not (position.isdecimal() and 1 <= int(position[:9]) <= size):
            raise InputError(f"{place}: it has {size} points, so none at {quoted(position)}. Download it again.")
    slots = np.array(positions, dtype=np.int64) - 1
    amounts = [_text(point, "price.amount") or _text(point, "quantity") for point in points]
    values, given = np.full(size, np.nan), np.full(size, -1)
    values[slots] = parse_numbers(amounts, lambda n: f"{place}, point {positions[n]}", context, ".")
    given[slots] = slots
    if repeats:
        last_given = np.maximum.accumulate(given)
        values = np.where(last_given >= 0, values[last_given], np.nan)
        if len(points) == _CUT_AT_POINTS and (rest := slots.max() + 1) < size:
            values[rest:] = np.nan
            context.notes.append(
                f"{place} stops after {_CUT_AT_POINTS:,} points, as replies that are cut short do. "
                f"Its last {size - rest:,} points are left out; ask for fewer days to get them."
            )
    return start + np.arange(size) * step * MINUTE, np.full(size, step), values


def _get(client: Client, market: Market, query: dict[str, str], first: date, last: date) -> Reply | None:
    token = client.credential("EPF_ENTSOE_TOKEN", "Register at transparency.entsoe.eu and ask for API access.")
    start, end = market.clock.instant(first), market.clock.instant(last + DAY)
    span = {"periodStart": f"{start:%Y%m%d%H%M}", "periodEnd": f"{end:%Y%m%d%H%M}", "securityToken": token}
    answer = client.request("", params=query | span, expected=(400,))
    if answer.status == 200 and b"Acknowledgement_MarketDocument" not in answer.content[:500]:
        if query.get(_SEQUENCE) == _EXAA:
            return Reply(f"A44_EXAA_{first}_{last}.xml", answer.content, ReadOptions(series={_EARLY: _EARLY}))
        return Reply(f"{query['documentType']}{query.get('processType', '')}_{first}_{last}.xml", answer.content)
    if answer.status == 204 or _NO_DATA in answer.gist.lower():
        return None
    too_long = re.search(r"max(imum)?\b.*(period|interval|range)|exceeds|larger than", answer.gist, re.I)
    raise (RangeTooLongError if too_long else DownloadError)(f"the request was refused ({client.gist(answer)}).")


def _feed(client: Client, market: Market, name: str, series: tuple[str, ...], query: dict[str, str]) -> Feed:
    zone = _ZONE_NAMES.get(market.zones["entsoe"])
    earliest = date(2018, 10, 1) if zone == "DE-LU" else date(2015, 1, 1)
    latest = date(2018, 9, 30) if zone == "DE-AT-LU" else None
    return Feed(name, series, partial(_get, client, market, query), _DAYS_PER_REQUEST, earliest, latest=latest)


def _price_query(zone: str, sequence: str) -> dict[str, str]:
    query = {"documentType": "A44", "in_Domain": zone, "out_Domain": zone, "contract_MarketAgreement.type": "A01"}
    return query | {_SEQUENCE: sequence} if zone in _WITH_A_SECOND_AUCTION else query


def _feeds(client: Client, market: Market) -> list[Feed]:
    zone = market.zones.get("entsoe")
    if zone is None:
        return []
    load = {"documentType": "A65", "outBiddingZone_Domain": zone}
    generation = {"documentType": "A69", "processType": "A01", "in_Domain": zone}
    feed = partial(_feed, client, market)
    return [
        *[feed("prices", ("price",), _price_query(zone, _COUPLED))] * (zone != _WHOLE_OF_ITALY),
        feed("load forecast", ("load_forecast",), load | {"processType": "A01"}),
        replace(feed("load", ("load_actual",), load | {"processType": "A16"}), days_ahead=-1),
        feed("wind and solar forecasts", ("wind_forecast", "solar_forecast"), generation),
    ]


def _exaa_feeds(client: Client, market: Market) -> list[Feed]:
    zone = market.zones.get("entsoe", "")
    query = _price_query(zone, _EXAA)
    return [_feed(client, market, "prices", (_EARLY,), query)] if zone in _WITH_A_SECOND_AUCTION else []


SERVICE = Service("https://web-api.tp.entsoe.eu/api", 0.2, _feeds)
EXAA = replace(SERVICE, feeds=_exaa_feeds)
