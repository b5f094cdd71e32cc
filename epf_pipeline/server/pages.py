"""`/` and `/markets/MARKET`"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2
from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from epf_pipeline.server.market_state import market_states
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served
from epf_pipeline.server.wire import reply

router = APIRouter(default_response_class=HTMLResponse)

_CHUNK_BYTES = 1 << 18


def _on_the_clock(instant: datetime | None, timezone: str) -> str:
    if instant is None:
        return "none yet"
    local = instant.astimezone(ZoneInfo(timezone))
    return f"{local:%a} {local.day} {local:%b %Y, %H:%M}"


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
_TEMPLATES.filters["on_the_clock"] = _on_the_clock


@router.get("/")
async def index(snapshots: Served) -> Response:
    """The markets, for people."""
    snapshot = snapshots.current()
    page = _TEMPLATES.get_template("markets.html").render(
        markets=market_states(snapshot),
        reported=[name for name in snapshot.markets if snapshot.lake.report_file(name).is_file()],
        published_at=snapshot.published_at,
        trouble=snapshot.trouble,
    )
    return reply(snapshot, page.encode(), "text/html")


@router.get("/markets/{market}")
async def report(market: str, snapshots: Served) -> Response:
    """The report that the market's last run wrote."""
    snapshot = snapshots.current()
    name = snapshot.market(market).name
    file = snapshot.lake.report_file(name)
    if not file.is_file():
        raise Refusal(404, f"{name} has no report yet. `epf run {name}` or `epf report {name}` writes it.", "market")
    return StreamingResponse(_chunks(file), media_type="text/html")


def _chunks(file: Path) -> Iterator[bytes]:
    """Not a `FileResponse`: that takes the size before it opens the file, and a run may replace it in between."""
    with file.open("rb") as opened:
        while chunk := opened.read(_CHUNK_BYTES):
            yield chunk
