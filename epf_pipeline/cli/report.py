"""`epf report`"""

from pathlib import Path
from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath, MarketName
from epf_pipeline.cli.output import say
from epf_pipeline.errors import MissingDataError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.report import write_report

Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="By default reports/MARKET.html in the lake.", show_default=False),
]


def command(market: MarketName, out: Out = None, lake: LakePath = None) -> None:
    """Write one HTML page with a market's forecast, scores and data, and print its path. It opens offline."""
    opened = Lake.open(lake, create=False)
    config = read_config(opened)
    chosen = config.market(market)
    if market not in config.markets:
        raise MissingDataError(
            f"This lake has no data for {market}. Add some with `epf fetch {market}` or `epf import {market} FILE`."
        )
    say(str(write_report(opened, chosen, out)))
