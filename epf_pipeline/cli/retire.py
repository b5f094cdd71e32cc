"""`epf retire`"""

from typing import Annotated

import typer

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.chain.retiring import retire
from epf_pipeline.cli.options import LakePath, MarketName
from epf_pipeline.cli.output import note, say
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake


def command(
    market: MarketName,
    method: Annotated[str, typer.Argument(metavar="METHOD", help="A method that has run on it.", show_default=False)],
    lake: LakePath = None,
) -> None:
    """Take a method out of a market's daily runs, checks, scores and pages.

    Its forecasts and retrains stay in the warehouse. `epf run MARKET --methods METHOD` brings it back.
    """
    opened = Lake.open(Lake.open(lake, create=False).root)
    default = read_config(opened).market(market).default_method
    changed = retire(opened, market, method)
    up_to_date(opened, market).close()
    say(f"{method} is retired from {market}. Its forecasts and retrains stay in the warehouse.")
    if changed.default_method != default:
        note(f"The default method of {market} is now {changed.default_method}.")
