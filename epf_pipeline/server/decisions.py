"""`/v1/markets/MARKET/dispatch` and `/scenarios`.

They take far longer than the other routes. So one is served at a time, and it computes in a thread once it has read.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from epf_pipeline.decisions.dispatch import MOST_ALTERNATIVES
from epf_pipeline.decisions.scenarios import draw
from epf_pipeline.decisions.text import scenario_text
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.decisions import dispatch_task, joint_evidence
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served, Snapshot
from epf_pipeline.server.wire import as_json, iso, reply

router = APIRouter()

_MOST_PATHS = 1000
"""Of all the markets of a request together."""
_MOST_MARKETS = 5
_SOLVER_SECONDS = 5
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}


class _Query(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    day: date | None = Field(None, ge=date(1970, 1, 1), le=date(2200, 12, 31), description="As at this day's auction")
    format: Literal["json", "csv"] = "json"


class DispatchQuery(_Query):
    days: int | None = Field(None, ge=1, le=MOST_DAYS_AHEAD, description="By default the battery's look_ahead_days")
    charge: float = Field(0, ge=0, le=1, description="At the start, as a share of the capacity")
    alternatives: int | None = Field(None, ge=1, le=MOST_ALTERNATIVES, description="Schedules for the first day")
    now: bool = Field(False, description="Start with the next period, and not with tomorrow")


class ScenarioQuery(_Query):
    days: int = Field(1, ge=1, le=MOST_DAYS_AHEAD)
    count: int = Field(200, ge=1, le=_MOST_PATHS, description="The limit is for all markets together")
    seed: int = Field(0, ge=0, lt=2**63)
    quarter_hours: bool = False
    method: str | None = Field(None, description="By default each market's default method")
    also: str = Field("", description="Further markets with commas between them, for joint paths")


@router.get("/v1/markets/{market}/dispatch")
async def dispatch(
    market: str, query: Annotated[DispatchQuery, Query()], snapshots: Served, request: Request
) -> Response:
    """The battery's best schedule: rows of period_start, price, mw (positive sells) and charge_mwh."""
    async with _turn(request):
        snapshot = snapshots.current()
        task = dispatch_task(_queries(snapshot, market), query.day, query.days, query.now, bool(query.alternatives))
        rows = await run_in_threadpool(task.solved, query.charge, query.alternatives, _SOLVER_SECONDS)
    rows = rows.set_axis(list(map(iso, rows.index))).rename_axis("period_start").reset_index()
    records = rows.astype(object).where(rows.notna(), None).to_dict("records")
    body = as_json(records) if query.format == "json" else rows.to_csv(index=False, lineterminator="\n").encode()
    return reply(snapshot, body, _MEDIA_TYPES[query.format], headers=_warning_header(task.warnings))


@router.get("/v1/markets/{market}/scenarios")
async def scenarios(
    market: str, query: Annotated[ScenarioQuery, Query()], snapshots: Served, request: Request
) -> Response:
    """Equally likely price paths: rows of market, scenario, period_start and price."""
    names = [market, *filter(None, query.also.split(","))]
    if len(names) > _MOST_MARKETS:
        raise Refusal(422, f"give up to {_MOST_MARKETS - 1} further markets. `epf scenarios` takes more.", "also")
    if len(names) * query.count > _MOST_PATHS:
        raise Refusal(422, f"give up to {_MOST_PATHS // len(names)} for {len(names)} markets.", "count")
    async with _turn(request):
        snapshot, minutes = snapshots.current(), 15 if query.quarter_hours else 60
        markets = [_queries(snapshot, name, "market" if name == market else "also") for name in names]
        evidence, warnings = joint_evidence(markets, query.day, query.days, minutes, query.method)
        paths = await run_in_threadpool(draw, evidence, query.count, query.seed)
    headers = dict(reply(snapshot, b"", headers=_warning_header(warnings)).headers)
    headers = {name: value for name, value in headers.items() if not name.startswith("content-")}
    text = scenario_text(dict(zip(names, paths, strict=True)), query.format, iso)
    return StreamingResponse(text, headers=headers, media_type=_MEDIA_TYPES[query.format])


@asynccontextmanager
async def _turn(request: Request) -> AsyncIterator[None]:
    state = request.app.state
    state.deciding = getattr(state, "deciding", None) or asyncio.Lock()
    async with state.deciding:
        try:
            yield
        except (ConfigError, MissingDataError) as error:
            raise Refusal(422 if isinstance(error, ConfigError) else 404, str(error)) from None


def _queries(snapshot: Snapshot, name: str, parameter: str = "market") -> MarketQueries:
    market = snapshot.market(name, parameter)
    if mismatch := snapshot.mismatch(market):
        raise Refusal(503, mismatch)
    return snapshot.queries(market)


def _warning_header(warnings: list[str]) -> dict[str, str]:
    """As JSON, which keeps a method's name or a fault's text from breaking out of the header."""
    return {"EPF-Warnings": as_json(warnings).decode()} if warnings else {}
