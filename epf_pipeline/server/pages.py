"""What people get: `/`, `/markets/MARKET`, and a refusal as a page."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import jinja2
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from epf_pipeline.errors import EpfError
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import door_prices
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


def _end_on_the_clock(end: datetime | None, timezone: str) -> str:
    """Midnight is given as the end of its day, since "Friday 00:00" reads as if Friday were included."""
    if end is None:
        return "none yet"
    local = end.astimezone(ZoneInfo(timezone))
    if local.time() == time():
        return _on_the_clock(local - DAY, timezone).replace("00:00", "24:00")
    return _on_the_clock(local, timezone)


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
_TEMPLATES.filters |= {"on_the_clock": _on_the_clock, "end_on_the_clock": _end_on_the_clock}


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
    state, door, query = market_state(snapshot, market), None, None
    with suppress(EpfError):  # the state's warnings say why
        door = door_prices(snapshot.lake, market)
    if end := max(filter(None, (state.cleared_until, state.forecast_until)), default=None):
        query = "" if end > now() else f"start={delivery_day(market, end) - (ALL_DAYS - 1) * DAY}&"
    return {
        "market": market,
        "state": state,
        "door": door,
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
