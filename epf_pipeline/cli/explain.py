from typing import Annotated

import typer

from epf_pipeline.chain.explaining import explain
from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.forecast import chosen_forecast
from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.decisions.reasons import AGAINST, side_by_side
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake


def command(
    market: MarketName,
    day: Day = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default the market's default method.")] = None,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print what moved a day's forecast: each input, the kind of day and the recent prices.

    The parts are means over the day. They lead from the day before's price, and from yesterday's forecast of the
    same day, to the forecast. The remainder is what no single part accounts for.
    """
    opened = Lake.open(lake, create=False)
    chosen = read_config(opened).market(market)
    with market_queries(opened, chosen) as queries:
        choice = chosen_forecast(queries, day, method)
        day, method = choice.delivery_day, choice.method
        found = explain(opened, queries, method, day)
    if form is Format.TABLE:
        say(f"{chosen.label}, {day:%A} {day}: what moved {method}'s forecast, as daily means in {chosen.unit}")
        print_rows(["", *(f"against {AGAINST[each.against]}" for each in found)], side_by_side(found))
    else:
        rows = [
            [chosen.name, method, day, each.against, part, effect, each.start, each.forecast]
            for each in found
            for part, effect in each.parts.items()
        ]
        print_rows(["market", "method", "delivery_day", "against", "part", "effect", "start", "forecast"], rows, form)
    if choice.note:
        note(f"warning: the stored forecast is {choice.note}. These are the reasons for what a run would give now.")
    if len(found) < len(AGAINST):
        note(f"There is no current forecast of {day} from the morning before, so none is compared.")
