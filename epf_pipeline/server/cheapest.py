"""`/v1/markets/MARKET/cheapest`, whose answer `epf cheapest` prints too."""

from datetime import date, timedelta
from statistics import fmean
from typing import Annotated, Literal

import pandas as pd
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.tariff import clock_time
from epf_pipeline.queries.cheapest import cheapest_periods, next_time
from epf_pipeline.server.at_the_door import DECIMALS, Pricing
from epf_pipeline.server.periods import ALL_DAYS, Span, default_minutes, nothing_there, period_start, periods_in
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served, Snapshot
from epf_pipeline.server.wire import iso, local_time, reply
from epf_pipeline.wording import quoted

router = APIRouter()


class CheapestQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    hours: float = Field(3, description="In steps of 0.25")
    before: str | None = Field(None, description="HH:MM on the local clock; by default the end of the outlook")
    split: bool = Field(False, description="The periods need not follow one another")
    tariff: bool | None = Field(default=None, description="By default true if the market has one")
    unit: Literal["MWh", "kWh"] | None = Field(
        default=None, description="By default kWh with the tariff, else the market's"
    )


class ChosenPeriod(BaseModel):
    start: str
    end: str
    value: float
    known: bool


class Cheapest(BaseModel):
    start: str = Field(description="Of the first period, as YYYY-MM-DDTHH:MM:SSZ")
    end: str = Field(description="Of the last period")
    mean: float
    known: bool = Field(description="True if every period has cleared")
    forecast_share: float = Field(description="The share of the periods that are forecasts")
    unit: str
    exchange_rate: float | None = Field(description="Null without the tariff")
    exchange_rate_day: date | None = Field(description="Null unless the rate is the ECB's")
    periods: list[ChosenPeriod]
    warnings: list[str]


@router.get("/v1/markets/{market}/cheapest", responses={200: {"model": Cheapest}})
async def cheapest(market: str, query: Annotated[CheapestQuery, Query()], snapshots: Served) -> Response:
    """The cheapest hours from the next period on, among cleared prices and the forecasts that follow them."""
    snapshot = snapshots.current()
    return reply(snapshot, find_cheapest(snapshot, snapshot.market(market), query).model_dump_json().encode())


def find_cheapest(snapshot: Snapshot, market: Market, query: CheapestQuery) -> Cheapest:
    pricing = Pricing.asked(snapshot, market, bool(market.tariff) if query.tariff is None else query.tariff, query.unit)
    span = _span(snapshot, market, query)
    periods = [period for period in periods_in(snapshot, market, span) if period.end <= span.end]
    if not periods:
        raise nothing_there(snapshot, market, span, None)
    by_start = {period.start: period for period in pricing.of(periods)}
    prices = pd.Series({start: period.value for start, period in by_start.items()})
    starts = cheapest_periods(prices, span.minutes, round(query.hours * 60 / span.minutes), query.split)
    chosen, reach = [by_start[start] for start in starts], local_time(market, periods[-1].end)
    if not chosen:
        raise Refusal(422, f"the prices up to {reach} do not hold {query.hours:g} hours. Ask for fewer.", "hours")
    # A stale period counts also where it lost, since a current forecast might have made it win.
    warnings = [*dict.fromkeys(period.note for period in periods if period.note), *pricing.warnings]
    if query.before and span.end - periods[-1].end >= timedelta(minutes=span.minutes):
        warnings.append(f"prices and forecasts end at {reach}, so later hours were not compared")
    return Cheapest(
        start=iso(chosen[0].start),
        end=iso(chosen[-1].end),
        mean=round(fmean(period.value for period in chosen), DECIMALS),
        known=all(period.known for period in chosen),
        forecast_share=fmean(not period.known for period in chosen),
        unit=pricing.unit,
        exchange_rate=pricing.door.rate if pricing.door else None,
        exchange_rate_day=pricing.door.rate_day if pricing.door else None,
        periods=[ChosenPeriod(start=iso(p.start), end=iso(p.end), value=p.value, known=p.known) for p in chosen],
        warnings=warnings,
    )


def _span(snapshot: Snapshot, market: Market, query: CheapestQuery) -> Span:
    """In the periods in which the market clears, or in quarter-hours where the request is finer than those."""
    if not (0 < query.hours <= 24 * ALL_DAYS and query.hours % 0.25 == 0):
        raise Refusal(422, f"give 0.25 to {24 * ALL_DAYS}, in steps of 0.25, not {query.hours:g}.", "hours")
    moment, today = now(), market.clock.today()
    end = market.clock.instant(today + ALL_DAYS * DAY)
    if query.before is not None:
        try:
            end = next_time(market.local_clock, clock_time(query.before), moment)
        except ValueError as error:
            raise Refusal(422, f"{error}, not {quoted(query.before)}.", "before") from None
    clearing = default_minutes(snapshot, market, today, today + DAY)
    minutes = 15 if 60 * query.hours % clearing else clearing
    start = period_start(market, moment - timedelta.resolution, minutes) + timedelta(minutes=minutes)
    if query.before and end - start < timedelta(hours=query.hours):
        lack = f"{query.hours:g} hours do not fit between {local_time(market, start)} and {local_time(market, end)}."
        raise Refusal(422, f"{lack} Ask for fewer, or for a later time.", "before")
    return Span(start, end, minutes)
