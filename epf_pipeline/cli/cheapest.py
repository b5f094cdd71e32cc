from datetime import datetime
from itertools import pairwise
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.cli.options import Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import door_prices
from epf_pipeline.server.cheapest import Cheapest, CheapestQuery, ChosenPeriod, find_cheapest
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Snapshots


def command(
    market: MarketName,
    hours: Annotated[float, typer.Option(metavar="H", help="How long, in steps of 0.25.")] = 3,
    before: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="End by the next such time on the local clock.")
    ] = None,
    split: Annotated[bool, typer.Option("--split", help="The periods need not follow one another.")] = False,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print the cheapest hours from the next period on, with the market's tariff if it has one.

    Cleared prices count where there are some, and forecasts after them.
    """
    opened = Lake.open(lake, create=False)
    up_to_date(opened, market).close()
    snapshot = Snapshots(opened).current()
    try:
        chosen = snapshot.market(market)
        found = find_cheapest(snapshot, chosen, CheapestQuery(hours=hours, before=before, split=split))
    except Refusal as refusal:
        raise EpfError(f"--{refusal}" if refusal.parameter in ("hours", "before") else str(refusal)) from None
    finally:
        snapshot.connection.close()
    if form is Format.JSON:
        say(found.model_dump_json(indent=2))
    elif form is Format.CSV:
        print_rows(list(ChosenPeriod.model_fields), [list(dict(period).values()) for period in found.periods], form)
    else:
        _print_for_people(chosen, found, hours)
        if chosen.tariff and (rate := door_prices(opened, chosen).rate_note):
            say(f"{rate}.")
    for warning in found.warnings:
        note(f"warning: {warning}")


def _print_for_people(market: Market, found: Cheapest, hours: float) -> None:
    def shown(instant: str) -> str:
        local = datetime.fromisoformat(instant).astimezone(ZoneInfo(market.local_clock.timezone))
        return f"{local:%a} {local.day} {local:%b %H:%M %Z}"

    say(f"{market.label}: {found.unit}{' with the tariff' * bool(market.tariff)}, {market.local_clock.timezone} time")
    runs = [[found.periods[0]]]
    for earlier, period in pairwise(found.periods):
        if (earlier.end, earlier.known) != (period.start, period.known):
            runs.append([])
        runs[-1].append(period)
    rows = [
        [shown(run[0].start), shown(run[-1].end), sum(p.value for p in run) / len(run), _KINDS[run[0].known]]
        for run in runs
    ]
    decimals = 3 if market.tariff else 2
    print_rows(["from", "to", "mean", "price"], rows, decimals=decimals)
    share = "All of it has cleared" if found.known else f"{found.forecast_share:.0%} of it is forecast"
    say(f"The mean of the {hours:g} h is {found.mean:.{decimals}f} {found.unit}. {share}.")


_KINDS = {True: "cleared", False: "forecast"}
