from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Annotated

import typer

from epf_pipeline.chain.ingest.collect import collect, known_days
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.metrics import read_metrics
from epf_pipeline.chain.morning import Options
from epf_pipeline.chain.retiring import bring_back
from epf_pipeline.cli.options import End, LakePath, MarketName, Start
from epf_pipeline.cli.output import note, print_rows
from epf_pipeline.errors import ConfigError, EpfError, MissingDataError
from epf_pipeline.features.build import TARGET_STAND_IN_DAYS
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.methods.registry import Registry
from epf_pipeline.orchestration.jobs import first_partition
from epf_pipeline.orchestration.launch import run_chain


def command(
    market: MarketName,
    start: Start = None,
    end: End = None,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B", help="Methods to run; by default the market's own.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Refit days that are up to date too.")] = False,
    days_ahead: Annotated[
        int | None,
        typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Days in the outlook; by default the market's own."),
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for late data as the schedules do; after the gate, for the results.")
    ] = False,
    lake: LakePath = None,
) -> None:
    """Forecast a market through Dagster: the next delivery day, or a backfill.

    Only days whose inputs, parameters or code have changed are refitted. Without dates, gaps and revisions of
    the last 92 days are made good as well, and after the auction the outlook moves on.
    With one date, the other is the start of the data or the next
    delivery day. It downloads only if the market has sources in epf.toml, as it has after `epf fetch`.
    """
    daily = start is None and end is None
    if wait and not daily:
        raise ConfigError("--wait is for the next delivery day. Leave out --start and --end.")
    opened = Lake.open(lake)
    config = read_config(opened)
    found = config.market(market)
    chosen = found.methods if methods is None else [name.strip() for name in methods.split(",") if name.strip()]
    if not chosen:
        raise ConfigError("--methods names no method. Separate names with commas; `epf methods` lists them.")
    registry = Registry(config.methods, opened.root)
    names = registry.with_members(chosen)
    if methods is not None and (mend := next(filter(None, (registry[name].not_installed for name in names)), "")):
        raise ConfigError(mend)
    first, last = _days(opened, config, found, start, end)
    add_market(opened, market)
    if methods is not None and (back := [name for name in chosen if name in found.retired]):
        found = bring_back(opened, found, back)
        note(f"No longer retired: {', '.join(back)}")
    evening = wait and last == found.clock.tomorrow() and not found.auction_is_open(last)
    options = Options(force=force, catch_up=daily, wait_for_data=wait, after_auction=evening, days_ahead=days_ahead)
    run_and_summarise(opened, found, names, first, last, options)


def run_and_summarise(
    lake: Lake, market: Market, methods: Sequence[str], first: date, last: date, options: Options, summary: bool = True
) -> None:
    note(f"{market.label}: {first}" + (f" to {last}" if last > first else ""))
    finished = run_chain(lake, market.name, methods, first, last, options)
    scores = read_metrics(lake, market.name, first, last)
    rows, warnings, forecast_days = [], finished.warnings, 0
    for name in methods:
        retrains = list(current_retrains(lake, market.name, name, first, last, points_only=True).values())
        count, own = Counter(retrain.status for retrain in retrains), scores[scores["method"] == name]
        mae = (own["mae"] * own["hours"]).sum() / own["hours"].sum() if len(own) else None
        refitted = sum(retrain.run_id == finished.run_id and retrain.status != "skipped" for retrain in retrains)
        days = count["ok"] + count["fallback"]
        forecast_days += days
        rows.append([name, days, refitted, count["fallback"], count["skipped"], count["failed"], mae])
        if skipped := {retrain.delivery_day: retrain.note for retrain in retrains if retrain.status == "skipped"}:
            warnings.append(f"{name} skipped {len(skipped)} of the days; {max(skipped)}: {skipped[max(skipped)]}")
    if summary:
        print_rows(["method", "days", "refitted", "fallback", "skipped", "failed", "mae"], rows)
    for warning in warnings:
        note(f"warning: {warning}")
    if finished.errors:
        raise EpfError(f"{finished.errors[0]}. Everything else is stored; a new run tries those days again.")
    if options.catch_up and not forecast_days:
        raise MissingDataError(f"No method could forecast {last}. Add history with `epf import` or `epf fetch`.")


def _days(lake: Lake, config: Config, market: Market, start: date | None, end: date | None) -> tuple[date, date]:
    tomorrow = next_day = market.clock.tomorrow()
    for day in (start, end):
        if day is not None and day > tomorrow:
            raise ConfigError(f"{day} is beyond the day-ahead auction. Forecasts end with tomorrow, {tomorrow}.")
    if start is not None and end is not None and start > end:
        raise ConfigError(f"--start {start} is after --end {end}. Swap them.")
    earliest = data_start = first_partition(lake, market)
    if not (market.simulated or market.sources):
        # Which days there are depends on what waits in the inbox.
        if market.name in config.markets:
            for refusal in collect(lake, config, market).refused:
                note(f"warning: {refusal}")
            clean_market(lake, market)
        known = known_days(lake, market)
        if known is None:
            raise MissingDataError(
                f"{market.name} has no {market.target} data yet. Add some with `epf import {market.name} FILE` "
                f"or `epf fetch {market.name}`."
            )
        earliest, data_start = first_partition(lake, market), known[0]
        if known[1] < tomorrow - TARGET_STAND_IN_DAYS * DAY:
            next_day = known[1] + DAY
            if start is None and end is None:
                note(f"warning: {market.target} ends on {known[1]}, so the next delivery day is {next_day}")
    first = start or (next_day if end is None else min(data_start, end))
    last = end or max(first, next_day)
    if last < earliest:
        raise ConfigError(f"{market.name} starts on {earliest}. Choose later days, or import older data.")
    if first < earliest:
        note(f"warning: {market.name} starts on {earliest}, so the days before it are left out")
    return max(first, earliest), last
