"""`epf fetch`."""

from typing import Annotated

import typer

from epf_pipeline.chain.ingest.download import check_sources, fetch_market
from epf_pipeline.chain.ingest.importing import check_real, clean_market
from epf_pipeline.cli.holdings import say_holdings
from epf_pipeline.cli.options import End, LakePath, MarketName, Start
from epf_pipeline.cli.output import note, say
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.sources.services import SERVICES


def command(
    name: MarketName,
    start: Start = None,
    end: End = None,
    source: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NAME", help=f"Repeatable: {', '.join(SERVICES)}.", show_default=False),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also download the days that are already there.")] = False,
    lake_path: LakePath = None,
) -> None:
    """Download what is missing up to tomorrow, and the last week again, then clean.

    The sources are remembered in epf.toml, so that runs keep the market up to date.
    """
    if start and end and start > end:
        raise ConfigError(f"--start {start} is after --end {end}. Swap them.")
    lake = Lake.open(lake_path)
    config = read_config(lake)
    market = config.market(name)
    asked = [item.lower().replace("-", "_").replace("entso_e", "entsoe") for item in source or []]
    sources = tuple(dict.fromkeys(asked or market.sources or market.default_sources))
    check_real(market)
    if not sources:
        raise ConfigError(f"{name} has no source to download from. Name one with --source, or use `epf import`.")
    check_sources(config, market, sources)
    fetched = fetch_market(lake, config, market.model_copy(update={"sources": sources}), start, end, force)
    # A source that has only ever failed, say for want of a key, would make every later run complain.
    working = [item for item in sources if item not in fetched.failed_sources]
    if working:
        market = add_market(lake, name, sources=list(dict.fromkeys([*market.sources, *working])))
    clean_market(lake, market)
    say(f"{name}: {fetched.deliveries:,} new {'delivery' if fetched.deliveries == 1 else 'deliveries'}")
    say_holdings(lake, market)
    for error in fetched.errors:
        note(f"error: {error}")
    if fetched.errors:
        raise typer.Exit(1)
