import typer

from epf_pipeline.chain.ingest.market_sources import command_to_add, sources_to_add
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import print_records, say
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.queries import data_quality
from epf_pipeline.queries.health import market_health
from epf_pipeline.queries.market import MarketQueries


def command(lake: LakePath = None) -> None:
    """Show what each market has and lacks. Exits with 1 if a scheduled market is unhealthy."""
    opened = Lake.at(lake)
    markets = read_config(opened).markets.values()
    if not markets:
        say(f"The lake at {opened.root} has no markets yet. Start with `epf demo`, `epf fetch` or `epf import`.")
        return
    unhealthy = False
    with up_to_date(opened) as db:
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
            findings = [f"problem: {text}" for text in health.problems] + [
                f"warning: {text}" for text in health.warnings
            ]
            if market.sources and (command := command_to_add(market)):
                findings.append(f"It could also read {', '.join(sources_to_add(market))}. Add that with `{command}`.")
            if findings:
                say("\n".join(findings) + "\n")
    if unhealthy:
        raise typer.Exit(1)
