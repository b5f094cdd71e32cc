from typing import Annotated

import pandas as pd
import typer

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.forecast import clock_format
from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_records, print_rows, say
from epf_pipeline.decisions.dispatch import MOST_ALTERNATIVES, NOT_AN_ORDER, SUMMARY, profits
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.decisions import dispatch_task

Days = Annotated[
    int | None, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="By default the battery's look_ahead_days.")
]
Alternatives = Annotated[
    int | None,
    typer.Option(min=1, max=MOST_ALTERNATIVES, metavar="N", help="Schedules for the first day that cover its risks."),
]


def command(
    market: MarketName,
    day: Day = None,
    days: Days = None,
    charge: Annotated[float, typer.Option(metavar="SHARE", help="At the start, from 0 (empty) to 1 (full).")] = 0,
    alternatives: Alternatives = None,
    from_now: Annotated[bool, typer.Option("--now", help="Start with the next period, and not with tomorrow.")] = False,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print the most profitable schedule of the market's battery. A positive mw sells.

    It plans over the prices that have cleared, and then the outlook; with --day, over what was expected at that
    day's auction. epf.toml describes the battery, with its wear and fees. Nothing is sent anywhere.
    """
    opened = Lake.open(lake, create=False)
    chosen = read_config(opened).market(market)
    with market_queries(opened, chosen) as queries:
        task = dispatch_task(queries, day, days, from_now, alternatives is not None)
    rows = task.solved(charge, alternatives)
    if form is not Format.TABLE:
        starts = zip(rows.index.to_pydatetime(), rows.astype(object).to_numpy().tolist(), strict=True)
        print_rows(["period_start", *rows.columns], [[start, *row] for start, row in starts], form)
    else:
        _print_table(chosen, rows, charge)
    for warning in task.warnings:
        note(f"warning: {warning}")
    if alternatives is not None:
        if (found := rows["alternative"].max()) < alternatives:
            note(f"There are {found} and not {alternatives}, since no further schedule gains in any scenario.")
        note(NOT_AN_ORDER)


def _print_table(market: Market, rows: pd.DataFrame, charge: float) -> None:
    battery, start = market.battery, rows.index[0]
    size = f"{battery.power_mw:g} MW, {battery.capacity_mwh:g} MWh, {100 * charge:g} % charged"
    say(f"{market.label}, from {start:%A %Y-%m-%d}: {size}; {market.unit}, {market.timezone} time")
    if "alternative" in rows:
        shown = rows.pivot(columns="alternative", values="mw").add_prefix("mw ")
        shown.insert(0, "price", rows["price"].iloc[: len(shown)])
    else:
        shown = rows
    clock = clock_format(shown.index)
    print_rows(["from", *shown.columns], [[f"{at:{clock}}", *row] for at, *row in shown.itertuples(name=None)])
    say("")
    if "alternative" in rows:
        print_records(rows.drop_duplicates("alternative").to_dict("records"), ["alternative", *SUMMARY])
    else:
        earned = profits(rows, rows["price"], battery)
        say(f"At these prices it earns {earned:z,.2f} {market.currency}, after wear and fees.")
