"""`epf import`."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from epf_pipeline.chain.ingest.deliveries import Arrival
from epf_pipeline.chain.ingest.importing import (
    Imported,
    clean_market,
    deliveries_named,
    import_paths,
    preview_paths,
    restore,
    withdraw,
)
from epf_pipeline.cli.holdings import say_holdings, say_rows
from epf_pipeline.cli.options import LakePath, MarketName
from epf_pipeline.cli.output import note, say
from epf_pipeline.errors import ConfigError, InputError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import Delivery, read_deliveries
from epf_pipeline.markets.config import build_market, validated
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.sources.cells.units import per_euro
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.wording import listed, quoted

_MOST_LINES = 40


def _option(name: str, metavar: str, help_text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help_text, show_default=False)


def command(
    name: MarketName,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH...", help="Files, folders or archives.", show_default=False, readable=False),
    ] = None,
    time: Annotated[str | None, _option("--time", "COLUMN", "The column of dates or timestamps.")] = None,
    hour: Annotated[
        str | None, _option("--hour", "COLUMN", "The column of hours beside the dates, or HOUR,INTERVAL for two.")
    ] = None,
    issued: Annotated[
        str | None, _option("--issued", "COLUMN", "The column that says when each value became available, or none.")
    ] = None,
    series: Annotated[list[str] | None, _option("--series", "NAME=COLUMN", "A column to read; repeatable.")] = None,
    timezone: Annotated[
        str | None, _option("--timezone", "ZONE", "The zone of the file's local times, and a new market's clock.")
    ] = None,
    unit: Annotated[
        list[str] | None, _option("--unit", "[NAME=]UNIT", "The file's unit, such as ct/kWh; repeatable.")
    ] = None,
    date_format: Annotated[str | None, _option("--date-format", "FORMAT", "Such as '%d/%m/%Y %H:%M'.")] = None,
    period_end: Annotated[bool, typer.Option("--period-end", help="Times name the end of their period.")] = False,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "A code page such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    zone: Annotated[str | None, _option("--zone", "CODE", "The zone to take from a file with several.")] = None,
    where: Annotated[list[str] | None, _option("--where", "COLUMN=VALUE", "Keep these rows only; repeatable.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be read, and change nothing.")] = False,
    splice: Annotated[bool, typer.Option("--splice", help="Join sources although they differ in level.")] = False,
    currency: Annotated[str | None, _option("--currency", "CODE", "A new market's currency; else EUR.")] = None,
    holidays: Annotated[str | None, _option("--holidays", "COUNTRY", "The market's holidays, such as NO.")] = None,
    target: Annotated[str | None, _option("--target", "NAME", "What a new market forecasts; else price.")] = None,
    withdrawn: Annotated[
        list[str] | None, _option("--withdraw", "DELIVERY", "Take out an earlier file, by name, source or hash.")
    ] = None,
    restored: Annotated[list[str] | None, _option("--restore", "DELIVERY", "Undo a withdrawal.")] = None,
    lake_path: LakePath = None,
) -> None:
    """Read files into a market, then clean its series.

    Operators' formats are recognised by content. In any other table the time and price columns are found when
    that is unambiguous. A new name with --timezone makes a market of your own.
    """
    if not (paths or withdrawn or restored):
        raise InputError(f"Name the files, folders or archives to read: `epf import {name} PATH...`.")
    lake = Lake.at(lake_path) if dry_run else Lake.open(lake_path)
    names = {item.partition("=")[0].strip() for item in series or []}
    if "power" in names and "price" not in names and name not in PRESETS and name not in read_config(lake).markets:
        target = target or "power"
    given = {"currency": currency and currency.upper(), "holidays": holidays and holidays.upper(), "target": target}
    market, settings = _market(lake, name, timezone, {key: value for key, value in given.items() if value})
    columns = _assignments(series or [], "--series", market.target)
    units = _assignments(unit or [], "--unit", next(iter(columns)) if len(columns) == 1 else market.target)
    flags = {"time": time, "hour": hour, "series": columns, "units": units, "timezone": timezone, "zone": zone}
    flags |= {"date_format": date_format, "decimal": decimal, "encoding": encoding, "sheet": sheet, "issued": issued}
    options = validated(
        ReadOptions, {**flags, "period_end": period_end, "where": _conditions(where or [])}, "epf import"
    )
    if not paths and options != ReadOptions():
        raise InputError("Flags such as --series and --timezone say how to read a file. Name one, or leave them out.")

    def list_market(arrivals: list[Arrival]) -> None:
        if "timezone" in settings:
            first = min(arrival.delivery.first_period for arrival in arrivals)
            settings["first_day"] = market.clock.delivery_days(pd.DatetimeIndex([first]))[0].item()
        add_market(lake, name, **settings)

    result = Imported()
    try:
        _undo(lake, market, withdrawn or [], restored or [], splice, dry_run)
        if paths and not dry_run:
            result = import_paths(lake, market, paths, options, splice, list_market)
    finally:
        if (withdrawn or restored) and not dry_run:
            clean_market(lake, market)
    if paths and dry_run:
        result, hours = preview_paths(lake, market, paths, options, splice)
    for message in result.accepted[:_MOST_LINES]:
        say(message)
    if len(result.accepted) > _MOST_LINES:
        say(f"and {len(result.accepted) - _MOST_LINES:,} more files")
    if dry_run:
        if result.accepted:
            say_rows(hours, market)
        say("This was a dry run: nothing was changed.")
    elif result.accepted or not paths:
        say_holdings(lake, market)
    for message in result.refused:
        note(f"error: {message}")
    if result.refused:
        raise typer.Exit(1)


def _undo(lake: Lake, market: Market, withdrawn: list[str], restored: list[str], splice: bool, dry_run: bool) -> None:
    """Withdraws and restores, with a line for each delivery."""
    for which in withdrawn:
        found = deliveries_named(lake, market, which)
        if not dry_run:
            withdraw(lake, market, which)
        for delivery in found:
            say(_line(delivery, market, "would be withdrawn" if dry_run else "withdrawn"))
        if len(found) > 1 and not dry_run:
            say(f"To put one of these {len(found)} back: `epf import {market.name} --restore HASH`.")
    for which in restored:
        found = deliveries_named(lake, market, which, withdrawn=True)
        if not dry_run:
            restore(lake, market, which, splice)
        for delivery in found:
            say(_line(delivery, market, "would be restored" if dry_run else "restored"))


def _line(delivery: Delivery, market: Market, what: str) -> str:
    first, last = market.clock.delivery_days(pd.DatetimeIndex([delivery.first_period, delivery.last_period]))
    return (
        f"{delivery.name}: {what} (hash {delivery.sha256[:12]}, {listed(delivery.series)} from {first} to {last}, "
        f"received {delivery.received_at:%Y-%m-%d %H:%M} UTC)"
    )


def _market(lake: Lake, name: str, timezone: str | None, settings: dict[str, Any]) -> tuple[Market, dict[str, Any]]:
    """The market as it will be, and what to write to epf.toml once a file is accepted."""
    config = read_config(lake)
    if timezone is not None:
        validated(Market, {"name": "file", "timezone": timezone}, "--timezone")
    holiday_flags(settings.get("holidays"), date(2020, 1, 1), date(2020, 1, 1))
    if timezone is not None and name not in config.markets and name not in PRESETS:
        settings = {"timezone": timezone, **settings}
        if (amount := per_euro(settings.get("currency", "")) or 1) > 1:
            settings["plausible_range"] = [amount * limit for limit in Market.model_fields["plausible_range"].default]
        return build_market(name, settings), settings
    market = config.market(name)
    settings = {key: value for key, value in settings.items() if getattr(market, key) != value}
    for key in ("currency", "target"):
        if key in settings and read_deliveries(lake, name):
            raise ConfigError(
                f"{name} already holds data, and its {key} is {getattr(market, key)}. Leave --{key} out, "
                "or import into a new market with --timezone."
            )
    return validated(Market, market.model_dump(exclude_unset=True) | settings, f"market '{name}'"), settings


def _conditions(items: list[str]) -> dict[str, list[str]]:
    """Values given for the same column are alternatives."""
    found: dict[str, list[str]] = {}
    for item in items:
        column, equals, value = (part.strip() for part in item.partition("="))
        if not (column and equals):
            raise InputError(f"--where {quoted(item)}: write COLUMN=VALUE.")
        found.setdefault(column, []).append(value)
    return found


def _assignments(items: list[str], flag: str, default_name: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, value = (part.strip() for part in item.split("=", 1)) if "=" in item else (default_name, item)
        if not name or not value or name in found:
            raise InputError(f"{flag} {quoted(item)}: write NAME=VALUE, and give each name once.")
        found[name] = value
    return found
