"""What people get: `/`, `/markets/MARKET`, and a refusal as a page."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import tariff_state
from epf_pipeline.server.market_state import market_state
from epf_pipeline.server.periods import ALL_DAYS, delivery_day
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served, Snapshot
from epf_pipeline.server.wire import reply

router = APIRouter(default_response_class=HTMLResponse)

_CHUNK_BYTES = 1 << 18
_HEADINGS = {401: "This server asks for its token", 404: "There is no such page", 503: "There is nothing to show yet"}


def _on_the_clock(instant: datetime, timezone: str) -> str:
    local = instant.astimezone(ZoneInfo(timezone))
    return f"{local:%a} {local.day} {local:%b %Y, %H:%M}"


def _last_included(end: datetime | None, market: Market) -> str:
    """The last day, if that is whole: "until Friday 00:00" would read as if Friday had cleared."""
    if end is None:
        return "none yet"
    if end != market.clock.instant(day := delivery_day(market, end)):
        return _on_the_clock(end, market.local_clock.timezone)
    last = day - DAY
    return f"{last:%A} {last.day} {last:%b %Y}"


_TEMPLATES = jinja2.Environment(
    # The report's style sheet is found by its path, since importing that package would load the whole chain.
    loader=jinja2.ChoiceLoader(
        [jinja2.PackageLoader("epf_pipeline", f"{package}/templates") for package in ("server", "report")]
    ),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"on_the_clock": _on_the_clock, "last_included": _last_included}


@router.get("/")
async def index(request: Request, snapshots: Served) -> Response:
    """The markets, for people."""
    snapshot, activity = snapshots.current(), request.app.state.activity
    cards = [_card(snapshot, market) for market in snapshot.markets.values()]
    page = _TEMPLATES.get_template("markets.html").render(
        cards=cards,
        activity=activity,
        is_waiting=any(card["market"].name in activity and not card["has_report"] for card in cards),
        published_at=snapshot.published_at,
        trouble=snapshot.trouble,
    )
    return reply(snapshot, page.encode(), "text/html")


def _card(snapshot: Snapshot, market: Market) -> dict[str, Any]:
    """Its `query` leads to the last days of a market that ends in the past, and is None if there are no prices."""
    state, query = market_state(snapshot, market), None
    if end := max(filter(None, (state.cleared_until, state.forecast_until)), default=None):
        query = "" if end > now() else f"start={delivery_day(market, end) - (ALL_DAYS - 1) * DAY}&"
    return {
        "market": market,
        "state": state,
        "door": tariff_state(snapshot.lake, market)[0],
        "query": query,
        "gate": market.gate(market.clock.tomorrow()).astimezone(ZoneInfo(market.local_clock.timezone)),
        "has_report": snapshot.lake.report_file(market.name).is_file(),
    }


@router.get("/markets/{market}")
async def report(market: str, request: Request, snapshots: Served) -> Response:
    """The report that the market's last run wrote."""
    snapshot = snapshots.current()
    name = snapshot.market(market).name
    file = snapshot.lake.report_file(name)
    if file.is_file():
        return StreamingResponse(_chunks(file), media_type="text/html")
    if name in request.app.state.activity:
        raise Refusal(503, f"{name} has no report yet.")
    raise Refusal(404, f"{name} has no report yet. `epf run {name}` or `epf report {name}` writes it.", "market")


def refused(request: Request, refusal: Refusal, markets: Iterable[Market] = ()) -> Response:
    """A page for a browser, and JSON for every other client."""
    if not request.headers.get("accept", "").startswith("text/html"):
        return refusal.response()
    page = _TEMPLATES.get_template("refusal.html").render(
        heading=_HEADINGS.get(refusal.status, "This request cannot be answered"),
        status=refusal.status,
        message=str(refusal).removeprefix("market: "),
        is_sentence=refusal.parameter == "market",
        markets=list(markets),
        # Links are relative, so that they also work behind a proxy that adds a prefix.
        root="../" * (request.scope["raw_path"].count(b"/") - 1) or "./",
        is_waiting=refusal.status == 503,
    )
    return HTMLResponse(page, refusal.status, refusal.headers)


def _chunks(file: Path) -> Iterator[bytes]:
    """Not a `FileResponse`: that takes the size before it opens the file, and a run may replace it in between."""
    with file.open("rb") as opened:
        while chunk := opened.read(_CHUNK_BYTES):
            yield chunk
