"""`epf fetch`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from epf_pipeline.chain.ingest.collect import known_days
from epf_pipeline.chain.ingest.deliveries import BY_HAND
from epf_pipeline.chain.ingest.download import Fetched, fetch_market
from epf_pipeline.chain.ingest.exchange_rates import update_rates
from epf_pipeline.chain.ingest.importing import check_real, clean_market
from epf_pipeline.chain.ingest.market_sources import check_sources, series_of
from epf_pipeline.chain.ingest.weather_shelf import import_weather, weather_in_force
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.cli.holdings import say_holdings
from epf_pipeline.cli.options import End, LakePath, MarketName, Start
from epf_pipeline.cli.output import note, say
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import read_issues, read_observations
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.operators import open_meteo_places
from epf_pipeline.sources.registry import SERVICES
from epf_pipeline.wording import listed


def command(
    name: MarketName,
    start: Start = None,
    end: End = None,
    source: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NAME", help=f"Repeatable: {', '.join(SERVICES)}.", show_default=False),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also download the days that are already there.")] = False,
    weather_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Download nothing, and take the weather of the places from this table."),
    ] = None,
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
    check_real(market)
    if weather_file is not None:
        if asked or start or end or force:
            raise ConfigError("--weather-file downloads nothing, so it goes with no other option. Run two commands.")
        _take_weather_file(lake, market, weather_file)
        return
    sources = _with_a_price_source(lake, market, asked or market.sources or _fitting_defaults(lake, market))
    if not sources:
        raise ConfigError(f"{name} has no source to download from. Name one with --source, or use `epf import`.")
    check_sources(config, market, sources)
    fetched = fetch_market(lake, config, market.model_copy(update={"sources": sources}), start, end, force)
    if fetched.deliveries or (name in config.markets and set(sources) - set(fetched.failed_sources)):
        market = add_market(lake, name, sources=_worth_keeping(market, sources, fetched))
    update_rates(lake, market)
    clean_market(lake, market)
    say(f"{name}: {fetched.deliveries:,} new {'delivery' if fetched.deliveries == 1 else 'deliveries'}")
    say_holdings(lake, market)
    _say_weather(lake, market)
    # `epf fetch && epf run` must reach the forecast without the inputs that nobody asked for by name.
    warnings = [] if asked else fetched.optional_errors
    for warning in warnings:
        note(f"warning: {warning} Forecasts are made without what is missing.")
    errors = [error for error in fetched.errors if error not in warnings]
    if not errors and (absent := _still_absent(lake, market, sources, fetched)):
        errors.append(f"no {absent} arrived. Try other days with --start and --end, or another --source.")
    for error in errors:
        note(f"error: {error}")
    if errors:
        raise typer.Exit(1)


def _take_weather_file(lake: Lake, market: Market, path: Path) -> None:
    is_new = import_weather(lake, market, path)
    say(f"{path.name}: weather by place{'' if is_new else ' (already imported)'}")
    _say_weather(lake, add_market(lake, market.name))


def _say_weather(lake: Lake, market: Market) -> None:
    update_weather(lake, market)
    for name, rows in read_issues(lake, market.name, "weather").groupby("series"):
        days, unit = rows["delivery_day"], market.spec(str(name)).unit
        span, issues = f"{days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}", rows["issued_at"].nunique()
        say(f"{market.name} {name}: {span}, {issues:,} issues, mean {rows['value'].mean():.2f} {unit}")


def _series_held(lake: Lake, market: Market) -> set[str]:
    return set(read_observations(lake, market.name)["series"].unique())


def _fitting_defaults(lake: Lake, market: Market) -> list[str]:
    """A default input is left out where the user has brought that series, perhaps in another unit, or has no places."""
    own = _series_held(lake, market)
    if any(delivery.origin in BY_HAND for delivery in weather_in_force(lake, market)):
        own |= series_of(open_meteo_places.NAME, market)
    inputs = {name for name, service in SERVICES.items() if service.optional}
    return [source for source in market.default_sources if source not in inputs or series_of(source, market) - own]


def _gives_prices(market: Market, sources: Iterable[str]) -> bool:
    return any(market.target in series_of(source, market) for source in sources)


def _with_a_price_source(lake: Lake, market: Market, sources: Sequence[str]) -> tuple[str, ...]:
    """Inputs alone make no forecast, so a market with no other way to its prices also gets their default source."""
    if not _gives_prices(market, [*sources, *market.sources]) and known_days(lake, market) is None:
        sources = [*(source for source in market.default_sources if _gives_prices(market, [source])), *sources]
    return tuple(dict.fromkeys(sources))


def _worth_keeping(market: Market, tried: Sequence[str], fetched: Fetched) -> list[str]:
    """A source that has only ever failed would make every later run complain.

    A default source is kept all the same, since its outage will pass, unless it is a key that it lacks.
    """
    passing = set(market.default_sources) - set(fetched.without_key)
    kept = [source for source in tried if source not in fetched.failed_sources or source in passing]
    return list(dict.fromkeys([*market.sources, *kept]))


def _still_absent(lake: Lake, market: Market, sources: Sequence[str], fetched: Fetched) -> str:
    """What the fetch was for, if the market has none of it even now."""
    held = _series_held(lake, market)
    if _gives_prices(market, sources):
        return "" if market.target in held else market.target
    expected = {series for source in sources if not SERVICES[source].optional for series in series_of(source, market)}
    return "" if fetched.deliveries or expected & held else listed(sorted(expected), "or")
