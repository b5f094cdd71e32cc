"""How a market stands: what `/`, `/v1/markets`, `/health` and `/metrics` all tell."""

from datetime import UTC, datetime, time

from pydantic import BaseModel, Field

from epf_pipeline.markets.market import Market
from epf_pipeline.queries.credits import Credit, market_credits
from epf_pipeline.queries.door_prices import tariff_state
from epf_pipeline.queries.health import market_health
from epf_pipeline.queries.outlook import reach
from epf_pipeline.server.snapshots import Snapshot


class MarketState(BaseModel):
    name: str
    title: str
    timezone: str = Field(description="The auction's clock")
    local_timezone: str = Field(description="That of its people, its pages and its tariff")
    gate_closure: time = Field(description="On the auction's clock, on the day before delivery")
    target: str = Field(description="The series that is forecast")
    unit: str
    simulated: bool
    default_method: str
    cleared_until: datetime | None = Field(description="The end of the last hour that has cleared")
    forecast_until: datetime | None = Field(description="The end of the default method's outlook")
    scheduled: bool
    healthy: bool = Field(description="False if it is scheduled and has a problem")
    problems: list[str]
    warnings: list[str]
    sources: list[Credit] = Field(description="Whom to credit, and on what terms, wherever its data is shown")


def market_states(snapshot: Snapshot) -> list[MarketState]:
    return [market_state(snapshot, market) for market in snapshot.markets.values()]


def market_state(snapshot: Snapshot, market: Market) -> MarketState:
    state = snapshot.remembered(market, "state", lambda: _read(snapshot, market))
    # An exchange rate can arrive between two snapshots.
    return state.model_copy(update={"warnings": state.warnings + tariff_state(snapshot.lake, market)[1]})


def _read(snapshot: Snapshot, market: Market) -> MarketState:
    queries, mismatch = snapshot.queries(market), snapshot.mismatch(market)
    health = market_health(queries)
    problems = [mismatch] if mismatch else health.problems
    cleared, forecast = reach(queries, market.default_method)
    return MarketState(
        name=market.name,
        title=market.label,
        timezone=market.timezone,
        local_timezone=market.local_clock.timezone,
        gate_closure=market.gate_closure,
        target=market.target,
        unit=market.unit,
        simulated=market.simulated,
        default_method=market.default_method,
        cleared_until=cleared and cleared.astimezone(UTC),
        forecast_until=forecast and forecast.astimezone(UTC),
        scheduled=market.scheduled,
        healthy=not (market.scheduled and problems),
        problems=problems,
        warnings=health.warnings + snapshot.caveats,
        sources=market_credits(snapshot.lake, market),
    )
