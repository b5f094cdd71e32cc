"""The asset `issued`, whose freshness says whether the last gate was met.

Dagster calls an asset fresh after any materialisation, that of a day in 2020 too. So the policy is on an asset that no
step computes, and which is marked only while tomorrow's default forecast is on record.
"""

from datetime import date, timedelta

import dagster as dg

from epf_pipeline.chain.morning import Run
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.market import MarketQueries

_SHORTEST_DAY_MINUTES = 23 * 60


def issued_asset(market: Market) -> dg.AssetSpec:
    """Due between midnight and gate closure, so that the run after yesterday's auction does not count."""
    hour, minute = market.gate_closure.hour, market.gate_closure.minute
    since_midnight = timedelta(minutes=min(max(60 * hour + minute, 1), _SHORTEST_DAY_MINUTES))
    return dg.AssetSpec(
        [market.name, "issued"],
        deps=[[market.name, "forecasts"]],
        group_name=market.name,
        description=f"Fresh if the default forecast was issued before the last gate closure, at {hour}:{minute:02}.",
        freshness_policy=dg.FreshnessPolicy.cron(f"{minute} {hour} * * *", since_midnight, market.timezone),
    )


def was_issued(queries: MarketQueries, day: date) -> bool:
    query = "FROM issued_forecasts WHERE market = $market AND method = $method AND delivery_day = $day LIMIT 1"
    return bool(queries.rows(query, method=queries.market.default_method, day=day))


def mark_issued(context: dg.AssetExecutionContext, run: Run) -> None:
    if run.market.scheduled:
        facts = {"delivery_day": str(run.market.clock.tomorrow()), "method": run.market.default_method}
        context.log_event(dg.AssetMaterialization([run.market.name, "issued"], metadata=facts))
