"""The routes together, behind the checks that every request passes."""

import logging
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version

import duckdb
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epf_pipeline.errors import EpfError
from epf_pipeline.server import cheapest, decisions, home_automation, monitoring, pages, price_list
from epf_pipeline.server.access import Access
from epf_pipeline.server.refusal import Fault, Refusal
from epf_pipeline.server.snapshots import Snapshots
from epf_pipeline.wording import quoted

log = logging.getLogger(__name__)

_EVERY_REPLY = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff", "Vary": "Accept"}


def build_app(snapshots: Snapshots, access: Access, activity: Mapping[str, str] | None = None) -> ASGIApp:
    """`activity` says for each market what its updater is doing, and may change at any time."""
    app = FastAPI(
        title="epf_pipeline",
        summary="Day-ahead electricity prices and forecasts, read-only",
        version=version("epf_pipeline"),
        # These pages would load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Fault}, 503: {"model": Fault}},
    )
    app.state.snapshots, app.state.metrics = snapshots, monitoring.Metrics(snapshots)
    app.state.activity = {} if activity is None else activity
    for routes in (pages, price_list, cheapest, decisions, home_automation, monitoring):
        app.include_router(routes.router)
    for kind in (Refusal, RequestValidationError, HTTPException, EpfError, duckdb.Error):
        app.add_exception_handler(kind, _refuse)
    return _Gate(app, access, app.state.metrics)


class _Gate:
    def __init__(self, app: ASGIApp, access: Access, metrics: monitoring.Metrics) -> None:
        self.app, self.access, self.metrics = app, access, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "HEAD":
            scope = {**scope, "method": "GET"}  # uvicorn still sees HEAD in its own, and leaves out the body

        async def finish(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_EVERY_REPLY)
                self.metrics.requests.labels(getattr(scope.get("route"), "path", "other"), message["status"]).inc()
            await send(message)

        try:
            self._check(Request(scope))
        except Refusal as refusal:
            await pages.refused(Request(scope), refusal)(scope, receive, finish)
        else:
            await self.app(scope, receive, finish)

    def _check(self, request: Request) -> None:
        self.access.check(request.headers)
        if request.method != "GET":
            raise Refusal(405, "This server only reads. Use GET.", headers={"Allow": "GET, HEAD"})
        for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
            if count > 1:
                raise Refusal(422, f"it is given {count} times. Give it once.", name)


async def _refuse(request: Request, error: Exception) -> Response:
    refusal, state = _as_refusal(error), request.app.state
    if refusal.status == 503 and state.activity:
        doing = " ".join(f"Updates of {name}: {activity}." for name, activity in state.activity.items())
        refusal = Refusal(503, f"{refusal} {doing}")
    return pages.refused(request, refusal, state.snapshots.current().markets.values())


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        name = str(fault["loc"][-1])
        if fault["type"] == "extra_forbidden":
            return Refusal(422, "no such parameter. /openapi.json lists them.", name)
        return Refusal(422, f"{fault['msg'].removeprefix('Input ')}, not {quoted(fault['input'])}.", name)
    if isinstance(error, HTTPException):
        return Refusal(error.status_code, f"{error.detail}. /openapi.json lists the routes.")
    if isinstance(error, EpfError):
        return Refusal(503, str(error))
    log.warning("Cannot read the warehouse: %s", error)
    return Refusal(503, "The warehouse cannot be read. `epf repair` builds it again.")
