"""`/prices` and `/prices_short`, with the parameters and replies that clients of EpexPredictor expect."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.server.at_the_door import Pricing
from epf_pipeline.server.market_state import market_state
from epf_pipeline.server.periods import ALL_DAYS, MOST_DAYS, Period, Span, nothing_there, period_start, periods_in
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served, Snapshot
from epf_pipeline.server.wire import as_json, iso, parse_instant, reply, require_price_per_mwh
from epf_pipeline.wording import quoted

router = APIRouter()

# what a price per MWh is divided by, and the decimals that keep 0.01 per MWh
_CENTS, _PER = (10, 3), {"KWH": (1000, 5), "MWH": (1, 2)}
_LARGEST_ADDITION = 10_000
"""Far above any real surcharge or tax. It keeps the totals finite."""

Addition = Annotated[float, Field(ge=-_LARGEST_ADDITION, le=_LARGEST_ADDITION, allow_inf_nan=False)]


class TariffQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    region: str | None = Field(None, description="A market's name, or DE for de_lu; by default the only one, else DE")
    country: str | None = Field(None, description="Another name for region")
    hours: int = Field(-1, ge=-1, le=24 * MOST_DAYS, description="-1 is all, and 0 the first step alone")
    surcharge: Addition | None = Field(None, description="Added before tax, in ct/kWh")
    fixedPrice: Addition | None = Field(None, description="Another name for surcharge")
    taxPercent: Addition = 0
    tariff: bool = Field(False, description="The market's tariff, in the place of surcharge and taxPercent")
    unit: str = Field("CT_PER_KWH", description="Or the currency's code, as in EUR_PER_KWH and SEK_PER_MWH")
    evaluation: bool = Field(False, description="Only false")
    hourly: bool = Field(False, description="Hours in the place of quarter-hours")
    startTs: str | None = Field(None, description="An ISO day or time, or Unix seconds; by default now")
    timezone: str | None = Field(None, description="Of startTs and of the reply; by default the market's")


class Step(BaseModel):
    startsAt: str
    total: float


class _Warned(BaseModel):
    warnings: list[str] = Field(
        [], description="Present only if a forecast is stale or a fallback, or the exchange rate old"
    )


class Tariff(_Warned):
    prices: list[Step]
    knownUntil: str | None = Field(description="The start of the last step that has cleared")


class ShortTariff(_Warned):
    s: list[int] = Field(description="Starts, in Unix seconds")
    t: list[float] = Field(description="Totals")


@router.get("/prices", responses={200: {"model": Tariff}})
async def tariff(query: Annotated[TariffQuery, Query()], snapshots: Served) -> Response:
    """Consumer prices in steps of 15 minutes: (price + surcharge) x (1 + taxPercent / 100)."""
    return _answer(snapshots.current(), query, _long_form)


@router.get("/prices_short", responses={200: {"model": ShortTariff}})
async def short_tariff(query: Annotated[TariffQuery, Query()], snapshots: Served) -> Response:
    """The same as /prices, small enough for the attributes of a Home Assistant sensor."""
    return _answer(snapshots.current(), query, _short_form)


Form = Callable[[Snapshot, Market, TariffQuery, list[Period]], dict[str, Any]]


def _answer(snapshot: Snapshot, query: TariffQuery, form: Form) -> Response:
    market = _market(snapshot, query)
    span, pricing = _span(market, query), _pricing(snapshot, market, query)

    def body() -> bytes:
        periods = periods_in(snapshot, market, span)
        if not periods:
            raise nothing_there(snapshot, market, span, "startTs" if query.startTs else None)
        content = form(snapshot, market, query, pricing.of(periods))
        if notes := [*dict.fromkeys(period.note for period in periods if period.note), *pricing.warnings]:
            content["warnings"] = notes
        return as_json(content)

    return reply(snapshot, snapshot.remembered(market, (form, span, query, pricing.key), body), headers=pricing.headers)


def _long_form(snapshot: Snapshot, market: Market, query: TariffQuery, periods: list[Period]) -> dict[str, Any]:
    zone, cleared = _zone(market, query), market_state(snapshot, market).cleared_until
    steps = zip(periods, _totals(query, periods), strict=True)
    return {
        "prices": [{"startsAt": iso(period.start, zone), "total": total} for period, total in steps],
        "knownUntil": cleared and iso(cleared - (periods[0].end - periods[0].start), zone),
    }


def _short_form(snapshot: Snapshot, market: Market, query: TariffQuery, periods: list[Period]) -> dict[str, Any]:
    return {"s": [int(period.start.timestamp()) for period in periods], "t": _totals(query, periods)}


def _totals(query: TariffQuery, periods: list[Period]) -> list[float]:
    divisor, decimals = _CENTS if query.unit == "CT_PER_KWH" else _PER[query.unit[-3:]]
    surcharge_per_mwh = 10 * (_either(query, "surcharge", "fixedPrice")[1] or 0)
    factor = (1 + query.taxPercent / 100) / divisor
    return [round((period.value + surcharge_per_mwh) * factor, decimals) for period in periods]


def _market(snapshot: Snapshot, query: TariffQuery) -> Market:
    parameter, region = _either(query, "region", "country")
    if region is None:
        region = next(iter(snapshot.markets)) if len(snapshot.markets) == 1 else "DE"
    name = region.lower().replace("-", "_")
    market = snapshot.market("de_lu" if name == "de" and name not in snapshot.markets else name, parameter)
    require_price_per_mwh(market, parameter)
    return market


def _pricing(snapshot: Snapshot, market: Market, query: TariffQuery) -> Pricing:
    if query.evaluation:
        raise Refusal(422, "cleared prices always come first here. The report has the past forecasts.", "evaluation")
    if query.tariff and (query.surcharge or query.fixedPrice or query.taxPercent):
        raise Refusal(422, "it has its own surcharge and VAT. Leave out surcharge and taxPercent.", "tariff")
    pricing = Pricing.asked(snapshot, market, query.tariff, "MWh" if query.tariff else None)
    currency = pricing.unit.removesuffix("/MWh")
    if query.unit not in ("CT_PER_KWH", *(f"{currency}_PER_{energy}" for energy in _PER)):
        units = f"{currency}_PER_KWH, {currency}_PER_MWH, or CT_PER_KWH for hundredths"
        raise Refusal(422, f"these prices are in {currency}. Give {units}, not {quoted(query.unit)}.", "unit")
    return pricing


def _span(market: Market, query: TariffQuery) -> Span:
    zone, minutes = _zone(market, query), 60 if query.hourly else 15
    start = now() if query.startTs is None else parse_instant(query.startTs, zone, "startTs")
    start = period_start(market, start, minutes)
    if query.hours == 0:
        return Span(start, start + timedelta(minutes=minutes), minutes)
    return Span(start, _end_of_all(market, start) if query.hours < 0 else start + timedelta(hours=query.hours), minutes)


def _end_of_all(market: Market, start: datetime) -> datetime:
    end = market.clock.instant(market.clock.today() + ALL_DAYS * DAY)
    if end - start > MOST_DAYS * DAY:
        raise Refusal(422, f"a reply covers at most {MOST_DAYS} days. Start later, or give `hours`.", "startTs")
    return max(end, start + DAY)


def _zone(market: Market, query: TariffQuery) -> ZoneInfo:
    try:
        return ZoneInfo(market.timezone if query.timezone is None else query.timezone)
    except (KeyError, ValueError, OSError):
        raise Refusal(
            422, f"{quoted(query.timezone)} is no time zone, as Europe/Berlin or UTC is.", "timezone"
        ) from None


def _either(query: TariffQuery, name: str, other_name: str) -> tuple[str, Any]:
    """The name under which a parameter with two names was given, and its value."""
    value, other = getattr(query, name), getattr(query, other_name)
    if None not in (value, other) and value != other:
        raise Refusal(422, f"it is another name for {name}, and the two differ. Give one of them.", other_name)
    return (name, value) if other is None else (other_name, other)
