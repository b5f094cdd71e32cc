from datetime import date
from typing import Annotated

import typer

from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import MissingDataError, suggestion
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.forecasts import day_forecast, day_quantiles, fallback_cause, last_notes, newest_made
from epf_pipeline.queries.market import MarketQueries, market_queries

_BANDS = ("q05", "q10", "q25", "q75", "q90", "q95")


def command(
    market: MarketName,
    day: Day = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default the market's default method.")] = None,
    quarter_hours: Annotated[bool, typer.Option("--quarter-hours", help="Print quarter-hours, not hours.")] = False,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print a stored forecast on the market's clock.

    Where the method has quantiles, q25 to q75 is the 50 % interval, q10 to q90 the 80 %, q05 to q95 the 90 %.
    """
    opened = Lake.open(lake, create=False)
    print_forecast(opened, read_config(opened).market(market), day, method, quarter_hours, form)


def print_forecast(
    lake: Lake,
    market: Market,
    day: date | None = None,
    method: str | None = None,
    quarter_hours: bool = False,
    form: Format = Format.TABLE,
) -> None:
    with market_queries(lake, market) as queries:
        day, method = _chosen(queries, day, method)
        periods = day_forecast(queries, method, day, 15 if quarter_hours else 60)
        quantiles = day_quantiles(queries, method, day)
        cause = fallback_cause(queries, method, day)
    if periods.empty:
        raise MissingDataError(
            f"{method} has no quarter-hour forecast for {day}. The ensemble makes them where the market clears so."
        )
    columns = ["forecast", *(_BANDS if len(quantiles) and not quarter_hours else ()), "actual"]
    starts = list(periods.index.to_pydatetime())
    shown = periods.join(quantiles)[columns]
    values = shown.astype(object).where(shown.notna(), None).to_numpy().tolist()
    if form is Format.TABLE:
        say(f"{market.label}, {day:%A} {day}: {method}, {market.unit}, {market.timezone} time")
        clock = "%H:%M" if starts[0].utcoffset() == starts[-1].utcoffset() else "%H:%M %Z"
        width = len(columns) - all(row[-1] is None for row in values)
        print_rows(
            ["from", *columns[:width]], [[f"{s:{clock}}", *row[:width]] for s, row in zip(starts, values, strict=True)]
        )
    else:
        rows = [[market.name, method, day, start, *row] for start, row in zip(starts, values, strict=True)]
        print_rows(["market", "method", "delivery_day", "period_start", *columns], rows, form)
    if cause:
        note(f"warning: this is a fallback forecast: {cause}")


def _chosen(queries: MarketQueries, day: date | None, method: str | None) -> tuple[date, str]:
    market = queries.market
    if found := newest_made(queries, day, method):
        if method is None and found[1] != market.default_method:
            note(f"{market.default_method} has no forecast for {found[0]}, so this is {found[1]}'s.")
        return found
    causes = last_notes(queries, day)
    missing = f"{market.name} has no forecast" + (f" by {method}" if method else "") + (f" for {day}" if day else "")
    if cause := causes.get(method or market.default_method):
        raise MissingDataError(f"{missing}: {cause}.")
    options = (f" --start {day} --end {day}" if day else "") + (f" --methods {method}" if method else "")
    near = suggestion(method, causes) if method and method not in causes else ""
    raise MissingDataError(f"{missing}.{near} Make one with `epf run {market.name}{options}`.")
