"""`/v1/markets`, `/health` and `/metrics`"""

from collections.abc import Callable, Iterator
from datetime import datetime

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field

from epf_pipeline.queries.health import Health, lake_health
from epf_pipeline.server.market_state import MarketState, market_states
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Served, Snapshots
from epf_pipeline.server.wire import as_json, reply

router = APIRouter()

# What `generate_latest` writes. The library's constant for it has changed between releases.
_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


class LakeHealth(BaseModel):
    healthy: bool
    published_at: datetime | None = Field(description="When the snapshot in service was written")
    problems: list[str] = Field(description="The server's own, and those of scheduled markets")
    warnings: list[str]
    updates: dict[str, str] = Field({}, description="With --update, what is being done or waited for in each market")


@router.get("/v1/markets", responses={200: {"model": list[MarketState]}})
async def markets(snapshots: Served) -> Response:
    """The markets, with their clocks, units and health."""
    snapshot = snapshots.current()
    if snapshot.trouble and not snapshot.markets:
        raise Refusal(503, snapshot.trouble)
    return reply(snapshot, as_json([state.model_dump(mode="json") for state in market_states(snapshot)]))


@router.get("/health", responses={200: {"model": LakeHealth}, 503: {"model": LakeHealth}})
async def health(request: Request, snapshots: Served) -> Response:
    """503 if a scheduled market is unhealthy, as in `epf status`, or the lake cannot be read."""
    snapshot, updates = snapshots.current(), request.app.state.activity
    own = Health([snapshot.trouble], []) if snapshot.trouble else lake_health(snapshot.lake, snapshot.markets)
    problems, warnings = own.problems, own.warnings
    for state in market_states(snapshot):
        (warnings if state.healthy else problems).extend(f"{state.name}: {text}" for text in state.problems)
        warnings.extend(f"{state.name}: {text}" for text in state.warnings)
        if state.name in updates and state.healthy and not state.forecast_until:
            problems.append(f"{state.name}: no forecast yet")
    found = LakeHealth(
        healthy=not problems, published_at=snapshot.published_at, problems=problems, warnings=warnings, updates=updates
    )
    return reply(snapshot, found.model_dump_json(exclude_defaults=True).encode(), status=503 if problems else 200)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """The same for Prometheus, and a count of the requests."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type=_PROMETHEUS_TEXT)


_MARKET_GAUGES: dict[str, tuple[str, Callable[[MarketState], float | None]]] = {
    "epf_market_healthy": ("0 if the market is scheduled and has a problem", lambda state: state.healthy),
    "epf_market_problems": ("Problems that /v1/markets lists", lambda state: len(state.problems)),
    "epf_market_warnings": ("Warnings that /v1/markets lists", lambda state: len(state.warnings)),
    "epf_cleared_until_timestamp_seconds": ("End of the cleared prices", lambda state: _unix(state.cleared_until)),
    "epf_forecast_until_timestamp_seconds": ("End of the outlook", lambda state: _unix(state.forecast_until)),
}


class Metrics(Collector):
    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots, self.registry = snapshots, CollectorRegistry()
        self.requests = Counter("epf_http_requests", "Requests answered", ["route", "status"], registry=self.registry)
        self.registry.register(self)

    def collect(self) -> Iterator[Metric]:
        snapshot = self.snapshots.current()
        yield GaugeMetricFamily("epf_lake_readable", "0 if its newest files cannot be read", not snapshot.trouble)
        yield GaugeMetricFamily(
            "epf_published_timestamp_seconds", "When the snapshot in service was written", _unix(snapshot.published_at)
        )
        states = market_states(snapshot)
        for name, (description, value_of) in _MARKET_GAUGES.items():
            gauge = GaugeMetricFamily(name, description, labels=["market"])
            for state in states:
                if (value := value_of(state)) is not None:
                    gauge.add_metric([state.name], value)
            yield gauge


def _unix(instant: datetime | None) -> float | None:
    return instant.timestamp() if instant else None
