import shlex
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any

import pandas as pd
import typer

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_records, print_rows, say
from epf_pipeline.errors import MissingDataError, suggestion
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.drivers import drivers
from epf_pipeline.queries.forecasts import fallback_cause, last_notes, newest_made
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import BANDS, blocks, coming_days, has_quarter_hours, outlook_note

_CHANCE_WORTH_SHOWING = 0.02


def command(
    market: MarketName,
    day: Day = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default the market's default method.")] = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Print the outlook for so many days.")
    ] = None,
    quarter_hours: Annotated[bool, typer.Option("--quarter-hours", help="Print quarter-hours, not hours.")] = False,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print a stored forecast on the market's clock.

    Where the method has quantiles, q25 to q75 is the 50 % interval, q10 to q90 the 80 %, q05 to q95 the 90 %.
    With --days, each day has its newest forecast; with --day as well, what was expected at that day's auction.
    """
    opened = Lake.open(lake, create=False)
    print_forecast(opened, read_config(opened).market(market), day, method, quarter_hours, form, days)


def print_forecast(
    lake: Lake,
    market: Market,
    day: date | None = None,
    method: str | None = None,
    quarter_hours: bool = False,
    form: Format = Format.TABLE,
    days: int | None = None,
) -> None:
    with market_queries(lake, market) as queries:
        first, method = _chosen(queries, day, method)
        if quarter_hours and not has_quarter_hours(queries, method, first):
            raise MissingDataError(
                f"{method} has no quarter-hour forecast for {first}. "
                "The ensemble makes them where the market clears so."
            )
        periods = coming_days(queries, method, first, days or 1, 15 if quarter_hours else 60, made_for=day)
        periods = periods.dropna(subset="forecast").astype({"days_ahead": int})
        if form is Format.TABLE:
            _print_table(market, method, periods, quarter_hours)
            _print_reasons(queries, method, first, periods["delivery_day"].nunique(), day)
        else:
            _print_records(market, method, periods, form, quarter_hours, bool(days))
        for warning in _warnings(queries, method, periods, days or 1):
            note(f"warning: {warning}")


def _extra_columns(periods: pd.DataFrame, quarter_hours: bool) -> tuple[list[str], list[str]]:
    """The bands, and the chance of a negative price, where the forecast has them."""
    has = periods.notna().any()
    return BANDS * bool(has["q05"]), ["negative_chance"] * bool(has["negative_chance"] and not quarter_hours)


def _cells(periods: pd.DataFrame, columns: list[str]) -> list[list[Any]]:
    return list(periods[columns].astype(object).where(periods[columns].notna(), None).to_numpy().tolist())


def _print_table(market: Market, method: str, periods: pd.DataFrame, quarter_hours: bool) -> None:
    first, last = periods["delivery_day"].iloc[[0, -1]]
    span = f"{first:%A} {first}" + (f" to {last:%A} {last}" if last > first else "")
    say(f"{market.label}, {span}: {method}, {market.unit}, {market.timezone} time")
    bands, chance = _extra_columns(periods, quarter_hours)
    columns = ["days_ahead"] * (last > first) + ["forecast", *bands]
    columns += chance * bool(periods["negative_chance"].max() >= _CHANCE_WORTH_SHOWING)
    columns += ["actual"] * bool(periods["actual"].notna().any())
    clock = "%a %d %H:%M" if last > first else "%H:%M"
    clock += "" if periods.index[0].utcoffset() == periods.index[-1].utcoffset() else " %Z"
    cells = _cells(periods, columns)
    print_rows(
        ["from", *columns], [[f"{start:{clock}}", *row] for start, row in zip(periods.index, cells, strict=True)]
    )


def _print_records(
    market: Market, method: str, periods: pd.DataFrame, form: Format, quarter_hours: bool, outlook: bool
) -> None:
    """Programs may read these by position, so newer columns follow `actual`."""
    bands, chance = _extra_columns(periods, quarter_hours)
    columns = ["forecast", "actual", *bands] if quarter_hours else ["forecast", *bands, "actual"]
    columns += [*chance, "days_ahead"] if outlook else []
    keys = zip(periods["delivery_day"], periods.index.to_pydatetime(), strict=True)
    rows = [[market.name, method, *key, *row] for key, row in zip(keys, _cells(periods, columns), strict=True)]
    print_rows(["market", "method", "delivery_day", "period_start", *columns], rows, form)


def _print_reasons(queries: MarketQueries, method: str, first: date, days: int, made_for: date | None) -> None:
    if found := blocks(queries, method, first, days, made_for):
        say("")
        print_records(found, ["delivery_day", "block", "forecast", *BANDS])
    if read := drivers(queries, method, first):
        say(f"\nWhat it read for {first}, as daily means:")
        rows = [
            [d.series, d.unit, d.mean, d.last_week, d.change, d.issued_at and f"{d.issued_at:%Y-%m-%d %H:%M}"]
            for d in read
        ]
        print_rows(["series", "unit", "that day", "week before", "change", "issued"], rows, decimals=1)


def _warnings(queries: MarketQueries, method: str, periods: pd.DataFrame, days: int) -> Iterator[str]:
    name, (first, last) = queries.market.name, periods["delivery_day"].iloc[[0, -1]]
    if cause := fallback_cause(queries, method, first):
        yield f"this is a fallback forecast: {cause}"
    refit = shlex.join(["epf", "run", name, "--start", str(first), "--end", str(first), "--methods", method])
    if periods["stale"].any():
        yield f"this forecast is stale: the settings or the data have changed since. Refit it with `{refit}`."
    if (found := (last - first).days + 1) < days:
        yield f"the outlook has {found} of the {days} days. Make the others with `{refit} --days-ahead {days}`."
    made_for = last - (int(periods["days_ahead"].iloc[-1]) - 1) * DAY
    if last > first and (lacking := outlook_note(queries, method, made_for)):
        yield lacking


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
