from collections.abc import Iterable

import typer

from epf_pipeline.chain.ingest.market_sources import command_to_add, sources_to_add
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import print_records, say
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.queries import data_quality
from epf_pipeline.queries.health import Health, lake_health, market_health
from epf_pipeline.queries.market import MarketQueries


def command(lake: LakePath = None) -> None:
    """Show what each market has and lacks. Exits with 1 if the lake or a scheduled market is unhealthy."""
    opened = Lake.at(lake)
    markets = read_config(opened).markets
    unhealthy = bool(markets) and _print_markets(opened, markets.values())
    health = lake_health(opened, markets)
    if not markets and not health.problems:
        say(f"The lake at {opened.root} has no markets yet. Start with `epf demo`, `epf fetch` or `epf import`.")
    _print_findings(health)
    if unhealthy or health.problems:
        raise typer.Exit(1)


def _print_markets(lake: Lake, markets: Iterable[Market]) -> bool:
    """Returns whether a scheduled one is unhealthy."""
    unhealthy = False
    with up_to_date(lake) as db:
        for market in markets:
            queries = MarketQueries(db, market)
            health = market_health(queries)
            state = "not scheduled"
            if market.scheduled:
                state = f"daily at {market.run_time:%H:%M} {market.timezone}, "
                state += "UNHEALTHY" if health.problems else "healthy"
                unhealthy |= bool(health.problems)
            say(f"{market.name}: {market.label}; {state}\n")
            for query, otherwise in (
                (data_quality.holdings, f"No data yet: `epf import {market.name} FILE` or `epf fetch {market.name}`."),
                (data_quality.methods, f"No forecasts yet: `epf run {market.name}`."),
            ):
                if rows := query(queries):
                    print_records(rows)
                say("" if rows else otherwise + "\n")
            _print_findings(health)
            if market.sources and (command := command_to_add(market)):
                say(f"It could also read {', '.join(sources_to_add(market))}. Add that with `{command}`.\n")
    return unhealthy


def _print_findings(health: Health) -> None:
    if findings := [f"problem: {text}" for text in health.problems] + [f"warning: {text}" for text in health.warnings]:
        say("\n".join(findings) + "\n")
