import os
import sys
from typing import Annotated

import typer

from epf_pipeline.chain.morning import Options
from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.forecast import print_forecast
from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import note, print_records, say
from epf_pipeline.cli.run import run_and_summarise
from epf_pipeline.cli.ui import Port
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.registry import Registry
from epf_pipeline.queries.accuracy import leaderboard

BACKFILL_DAYS = 56

_SCORES = ("rank", "method", "days", "mae", "rmse", "rmae", "battery_share")


def command(
    no_ui: Annotated[bool, typer.Option("--no-ui", help="Stop after printing the results.")] = False,
    port: Port = None,
    lake: LakePath = None,
) -> None:
    """Backfill eight weeks of a simulated market, print the results, and serve the UI. Needs no network."""
    opened = Lake.open(lake)
    market = add_market(opened, "demo")
    methods = Registry(read_config(opened).methods, opened.root).with_members(market.methods)
    tomorrow = market.clock.tomorrow()
    first = min(max(market.first_day, tomorrow - BACKFILL_DAYS * DAY), tomorrow)
    run_and_summarise(opened, market, methods, first, tomorrow, Options(), summary=False)
    say(f"Leaderboard of {market.label}. It says nothing about accuracy on a real market.")
    with market_queries(opened, market) as queries:
        print_records(leaderboard(queries), _SCORES)
    say("")
    print_forecast(opened, market, tomorrow)
    say(f"\nThe report is {opened.root / 'reports' / 'demo.html'}")
    if not no_ui:
        note("Starting the UI ...")
        # As a new program, which holds none of the backfill's memory for as long as the UI runs.
        ui = ["ui", "demo", "--lake", str(opened.root), *(["--port", str(port)] if port else [])]
        os.execv(sys.executable, [sys.executable, "-m", "epf_pipeline.cli", *ui])
