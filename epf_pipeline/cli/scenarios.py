import sys
from typing import Annotated

import typer

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.cli.options import Day, Format, LakePath, OutputFormat
from epf_pipeline.cli.output import note
from epf_pipeline.decisions.scenarios import MOST_SCENARIOS, check_draw, draw
from epf_pipeline.decisions.text import scenario_text
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.decisions import joint_evidence
from epf_pipeline.queries.market import MarketQueries


def command(
    markets: Annotated[list[str], typer.Argument(metavar="MARKET...", help="One, or several for joint paths.")],
    day: Day = None,
    days: Annotated[int, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Days in each path.")] = 1,
    count: Annotated[int, typer.Option(metavar="N", help=f"How many paths, up to {MOST_SCENARIOS:,}.")] = 200,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same paths.")] = 0,
    quarter_hours: Annotated[bool, typer.Option("--quarter-hours", help="Quarter-hours, not hours.")] = False,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default each market's default method.")] = None,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print equally likely price paths, from what was known at a day's auction.

    Each period's prices follow the forecast's quantiles. Periods, days and markets stray together as they did in
    the errors of the last months, so a path's mean, range or spread has a true interval.
    """
    check_draw(count, seed)
    opened = Lake.open(lake, create=False)
    chosen = list(map(read_config(opened).market, markets))
    with up_to_date(opened, None if chosen[1:] else chosen[0].name) as connection:
        each = [MarketQueries(connection, market) for market in chosen]
        evidence, warnings = joint_evidence(each, day, days, 15 if quarter_hours else 60, method)
    paths = dict(zip((market.name for market in chosen), draw(evidence, count, seed), strict=True))
    for warning in warnings:
        note(f"warning: {warning}")
    sys.stdout.writelines(scenario_text(paths, form))
