"""What every price route gives: for each period the cleared price, or else the best forecast and how it stands."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from epf_pipeline.errors import suggestion
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.forecasts import method_names
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import BANDS, clearing_minutes, coming_days
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Snapshot
from epf_pipeline.server.wire import iso
from epf_pipeline.wording import listed, quoted

MOST_DAYS = 31
ALL_DAYS = 2 + MOST_DAYS_AHEAD
"""Today, tomorrow once it has cleared, and the longest outlook after that."""


@dataclass(frozen=True, slots=True)
class Period:
    start: datetime
    end: datetime
    value: float
    known: bool
    bands: tuple[float | None, ...] = (None,) * len(BANDS)
    method: str | None = None
    days_ahead: int | None = None
    stale: bool = False
    fallback: bool = False
    note: str | None = None


@dataclass(frozen=True)
class Span:
    """The periods that overlap `start` to `end`."""

    start: datetime
    end: datetime
    minutes: int


def period_start(market: Market, instant: datetime, minutes: int) -> datetime:
    """Counted from the start of the delivery day, because not every clock is a whole number of hours from UTC."""
    midnight = market.clock.instant(delivery_day(market, instant))
    return instant - (instant - midnight) % timedelta(minutes=minutes)


def delivery_day(market: Market, instant: datetime) -> date:
    return instant.astimezone(ZoneInfo(market.timezone)).date()


def default_minutes(snapshot: Snapshot, market: Market, first: date, last: date) -> int:
    queries = snapshot.queries(market)
    return snapshot.remembered(market, ("minutes", first, last), lambda: clearing_minutes(queries, first, last))


def periods_in(snapshot: Snapshot, market: Market, span: Span, method: str | None = None) -> list[Period]:
    """In order of time. A period with neither a price nor a forecast is left out."""
    if mismatch := snapshot.mismatch(market):
        raise Refusal(503, f"No prices, because {mismatch}.")
    queries, first = snapshot.queries(market), delivery_day(market, span.start)
    # Requests that start on one day share one reading, however far they go.
    days = max((delivery_day(market, span.end - timedelta.resolution) - first).days + 1, ALL_DAYS)
    key = "periods", method, first, days, span.minutes
    periods = snapshot.remembered(market, key, lambda: _read(queries, method, first, days, span.minutes))
    return [period for period in periods if span.start < period.end and period.start < span.end]


def nothing_there(snapshot: Snapshot, market: Market, span: Span, parameter: str | None) -> Refusal:
    """An empty list would pass for an answer. `parameter` is the one that chose the start, if any did."""
    if snapshot.trouble:
        return Refusal(503, snapshot.trouble)
    lack = f"{market.name} has neither prices nor forecasts from {iso(span.start)} to {iso(span.end)}."
    if parameter:
        return Refusal(404, f"{lack} /v1/markets says where they end.", parameter)
    return Refusal(503, f"{lack} Make some with `epf run {market.name}`, or ask for an earlier start.")


def _read(queries: MarketQueries, method: str | None, first: date, days: int, minutes: int) -> list[Period]:
    if method is not None:
        _check_method(queries, method)
    frame, length, periods = coming_days(queries, method, first, days, minutes), timedelta(minutes=minutes), []
    for start, row in zip(frame.index.tz_convert(UTC).to_pydatetime(), frame.itertuples(index=False), strict=True):
        if math.isfinite(row.actual):
            periods.append(Period(start, start + length, row.actual, known=True))
        elif math.isfinite(row.forecast):
            bands = tuple(None if math.isnan(value := getattr(row, band)) else value for band in BANDS)
            standing = row.method, row.choice.days_ahead, row.stale, row.fallback, row.choice.note or None
            periods.append(Period(start, start + length, row.forecast, False, bands, *standing))
    return periods


def _check_method(queries: MarketQueries, method: str) -> None:
    names = method_names(queries)
    if method not in names:
        known = f"It has {listed(names)}." if names else "None has run yet."
        message = f"{queries.market.name} has no forecasts by {quoted(method)}.{suggestion(method, names)} {known}"
        raise Refusal(404, message, "method")
