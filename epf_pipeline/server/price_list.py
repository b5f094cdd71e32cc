"""`/v1/markets/MARKET/prices`"""

import csv
import io
from collections.abc import Callable
from enum import IntEnum
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.outlook import BANDS
from epf_pipeline.server.at_the_door import Pricing
from epf_pipeline.server.periods import (
    ALL_DAYS,
    MOST_DAYS,
    Period,
    Span,
    default_minutes,
    delivery_day,
    nothing_there,
    period_start,
    periods_in,
)
from epf_pipeline.server.snapshots import Served, Snapshot
from epf_pipeline.server.wire import as_json, iso, parse_instant, reply
from epf_pipeline.wording import never_a_formula

router = APIRouter()


class Minutes(IntEnum):
    QUARTER_HOUR = 15
    HALF_HOUR = 30
    HOUR = 60


class PriceQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    start: str | None = Field(None, description="An ISO day or time, on the market's clock unless it has an offset")
    days: int = Field(ALL_DAYS, ge=1, le=MOST_DAYS, description="Delivery days, counting that of the start")
    minutes: Minutes | None = Field(None, description="By default the length in which the market clears")
    unit: Literal["MWh", "kWh"] | None = Field(None, description="By default kWh with the tariff, else the market's")
    tariff: bool = Field(False, description="The price at the door, by the market's tariff")
    method: str | None = Field(None, description="By default the market's default method")
    format: Literal["json", "csv", "rates", "map"] = Field(
        "json", description="`rates` has the rows under that key, and `map` is from each start to its value"
    )


class Price(BaseModel):
    start: str = Field(description="YYYY-MM-DDTHH:MM:SSZ")
    end: str
    value: float
    known: bool = Field(description="True for a cleared price, false for a forecast")
    q05: float | None = Field(description="Not exceeded with a chance of 5 %; null if known, or without intervals")
    q10: float | None
    q25: float | None
    q75: float | None
    q90: float | None
    q95: float | None
    method: str | None
    days_ahead: int | None = Field(description="1 if it was forecast for this day's own auction")
    stale: bool = Field(description="Made under other settings or from other data, or a newer one is overdue")
    fallback: bool = Field(description="Made from stand-in data, or by another method")
    note: str | None = Field(description="Why it is stale or a fallback")


@router.get("/v1/markets/{market}/prices", responses={200: {"model": list[Price], "content": {"text/csv": {}}}})
async def prices(market: str, query: Annotated[PriceQuery, Query()], snapshots: Served) -> Response:
    """Cleared prices and then forecasts, from the current period on."""
    snapshot = snapshots.current()
    chosen = snapshot.market(market)
    span, pricing = _span(snapshot, chosen, query), Pricing.asked(snapshot, chosen, query.tariff, query.unit)

    def body() -> bytes:
        periods = periods_in(snapshot, chosen, span, query.method)
        if not periods:
            raise nothing_there(snapshot, chosen, span, "start" if query.start else None)
        return _FORMS[query.format]([_record(period) for period in pricing.of(periods)])

    content = snapshot.remembered(chosen, (span, query.method, pricing.key, query.tariff, query.format), body)
    if query.format != "csv":
        return reply(snapshot, content, headers=pricing.headers)
    file_name = {"Content-Disposition": f'attachment; filename="{chosen.name}.csv"'}
    return reply(snapshot, content, "text/csv", headers=pricing.headers | file_name)


def _span(snapshot: Snapshot, market: Market, query: PriceQuery) -> Span:
    start = now() if query.start is None else parse_instant(query.start, ZoneInfo(market.timezone), "start")
    first = delivery_day(market, start)
    minutes = int(query.minutes or default_minutes(snapshot, market, first, first + (query.days - 1) * DAY))
    return Span(period_start(market, start, minutes), market.clock.instant(first + query.days * DAY), minutes)


def _record(period: Period) -> dict[str, Any]:
    return {
        "start": iso(period.start),
        "end": iso(period.end),
        "value": period.value,
        "known": period.known,
        **dict(zip(BANDS, period.bands, strict=True)),
        "method": period.method,
        "days_ahead": period.days_ahead,
        "stale": period.stale,
        "fallback": period.fallback,
        "note": period.note,
    }


def _as_csv(records: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(records[0])
    for record in records:
        writer.writerow(never_a_formula(cell) if isinstance(cell, str) else cell for cell in record.values())
    return text.getvalue().encode()


_FORMS: dict[str, Callable[[list[dict[str, Any]]], bytes]] = {
    "json": as_json,
    "csv": _as_csv,
    "rates": lambda records: as_json({"rates": records}),
    "map": lambda records: as_json({record["start"]: record["value"] for record in records}),
}
