import shlex
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, NoReturn

import pandas as pd
import typer

from epf_pipeline.chain import explaining
from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_records, print_rows, say
from epf_pipeline.decisions.reasons import WhatIf
from epf_pipeline.errors import MissingDataError, suggestion
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.drivers import drivers
from epf_pipeline.queries.forecasts import Choice, last_notes, newest_choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import BANDS, blocks, coming_days, has_quarter_hours, outlook_note
from epf_pipeline.wording import listed

_CHANCE_WORTH_SHOWING = 0.02


def command(
    market: MarketName,
    day: Day = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="By default the market's default method.")] = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Print the outlook for so many days.")
    ] = None,
    quarter_hours: Annotated[bool, typer.Option("--quarter-hours", help="Print quarter-hours, not hours.")] = False,
    what_if: Annotated[
        list[str] | None,
        typer.Option(metavar="SERIES=CHANGE", help="Such as wind_forecast=-20% or =+500. Repeatable; never stored."),
    ] = None,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Print a stored forecast on the market's clock.

    Where the method has quantiles, q25 to q75 is the 50 % interval, q10 to q90 the 80 %, q05 to q95 the 90 %.
    With --days, each day has its best forecast; with --day as well, what was expected at that day's auction.
    """
    opened = Lake.open(lake, create=False)
    chosen = read_config(opened).market(market)
    if what_if:
        _print_what_if(opened, chosen, day, method, quarter_hours, form, days or 1, what_if)
    else:
        print_forecast(opened, chosen, day, method, quarter_hours, form, days)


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
        choice = chosen_forecast(queries, day, method, quarter_hours)
        first = choice.delivery_day
        periods = coming_days(queries, method, first, days or 1, 15 if quarter_hours else 60, made_for=day)
        periods = periods.dropna(subset="forecast").astype({"days_ahead": int})
        if form is Format.TABLE:
            _print_table(market, periods, quarter_hours)
            _print_reasons(queries, choice, periods)
        else:
            _print_records(market, periods, form, quarter_hours, bool(days))
        for warning in dict.fromkeys(_warnings(queries, list(periods["choice"].unique()), days or 1)):
            note(f"warning: {warning}")


def chosen_forecast(
    queries: MarketQueries, day: date | None, method: str | None, quarter_hours: bool = False
) -> Choice:
    choice = newest_choice(queries, day, method) or _refuse(queries, day, method)
    if quarter_hours and not has_quarter_hours(queries, choice):
        raise MissingDataError(
            f"{choice.method} has no quarter-hour forecast for {choice.delivery_day}. "
            "The ensemble makes them where the market clears so."
        )
    return choice


def _print_what_if(
    lake: Lake,
    market: Market,
    day: date | None,
    method: str | None,
    quarter_hours: bool,
    form: Format,
    days: int,
    texts: list[str],
) -> None:
    changes = [WhatIf.parse(text) for text in texts]
    with market_queries(lake, market) as queries:
        choice = chosen_forecast(queries, day, method, quarter_hours)
    day, method = choice.delivery_day, choice.method
    both = explaining.what_if(lake, market, method, day, days, 15 if quarter_hours else 60, changes)
    both["change"] = both["what_if"] - both["forecast"]
    rows = list(zip(both.index.to_pydatetime(), both.to_numpy().tolist(), strict=True))
    if form is Format.TABLE:
        say(f"{market.label}, {day:%A} {day}: {method} with {listed(texts)}, {market.unit}, {market.timezone} time")
        cells = [[f"{start:{clock_format(both.index)}}", *row] for start, row in rows]
        print_rows(["from", *both.columns], [*cells, ["mean", *both.mean().tolist()]])
    else:
        records = [[market.name, method, start.date(), start, *row] for start, row in rows]
        print_rows(["market", "method", "delivery_day", "period_start", *both.columns], records, form)
    if choice.note:
        note(f"warning: the stored forecast is {choice.note}. Both columns are what a run would give now.")


def clock_format(starts: pd.DatetimeIndex) -> str:
    """With the day if there are several, and with the zone if the clocks change."""
    clock = "%a %d %H:%M" if starts[-1].date() > starts[0].date() else "%H:%M"
    return clock if starts[0].utcoffset() == starts[-1].utcoffset() else f"{clock} %Z"


def _extra_columns(periods: pd.DataFrame, quarter_hours: bool) -> tuple[list[str], list[str]]:
    """The bands, and the chance of a negative price, where the forecast has them."""
    has = periods.notna().any()
    return BANDS * bool(has["q05"]), ["negative_chance"] * bool(has["negative_chance"] and not quarter_hours)


def _cells(periods: pd.DataFrame, columns: list[str]) -> list[list[Any]]:
    return list(periods[columns].astype(object).where(periods[columns].notna(), None).to_numpy().tolist())


def _print_table(market: Market, periods: pd.DataFrame, quarter_hours: bool) -> None:
    first, last = periods["delivery_day"].iloc[[0, -1]]
    span = f"{first:%A} {first}" + (f" to {last:%A} {last}" if last > first else "")
    say(f"{market.label}, {span}: {listed(periods['method'].unique())}, {market.unit}, {market.timezone} time")
    bands, chance = _extra_columns(periods, quarter_hours)
    columns = ["days_ahead"] * (last > first) + ["forecast", *bands]
    columns += chance * bool(periods["negative_chance"].max() >= _CHANCE_WORTH_SHOWING)
    columns += ["actual"] * bool(periods["actual"].notna().any())
    clock, cells = clock_format(periods.index), _cells(periods, columns)
    print_rows(
        ["from", *columns], [[f"{start:{clock}}", *row] for start, row in zip(periods.index, cells, strict=True)]
    )


def _print_records(market: Market, periods: pd.DataFrame, form: Format, quarter_hours: bool, outlook: bool) -> None:
    """Programs may read these by position, so newer columns follow `actual`."""
    bands, chance = _extra_columns(periods, quarter_hours)
    columns = ["method", "delivery_day", "period_start", "forecast"]
    columns += ["actual", *bands] if quarter_hours else [*bands, "actual"]
    columns += [*chance, "days_ahead"] * outlook + ["stale", "fallback"]
    starts = pd.Series(periods.index.to_pydatetime(), periods.index, object)
    rows = _cells(periods.assign(period_start=starts), columns)
    print_rows(["market", *columns], [[market.name, *row] for row in rows], form)


def _print_reasons(queries: MarketQueries, choice: Choice, periods: pd.DataFrame) -> None:
    method, first = choice.method, choice.delivery_day
    if found := blocks(queries, periods):
        say("")
        print_records(found, ["delivery_day", "block", "forecast", *BANDS])
    if read := drivers(queries, method, first):
        say(f"\nWhat it read for {first}, as daily means:")
        rows = [
            [d.series, d.unit, d.mean, d.last_week, d.change, d.issued_at and f"{d.issued_at:%Y-%m-%d %H:%M}"]
            for d in read
        ]
        print_rows(["series", "unit", "that day", "week before", "change", "issued"], rows, decimals=1)


def _warnings(queries: MarketQueries, chosen: list[Choice], days: int) -> Iterator[str]:
    first, day = chosen[0], str(chosen[0].delivery_day)
    refit = shlex.join(["epf", "run", queries.market.name, "--start", day, "--end", day, "--methods", first.method])
    for choice in chosen:
        if choice.stands_in:
            yield f"{choice.stands_in}. `epf status` says how to mend that."
        if choice.fell_back:
            yield f"this is a fallback forecast: {choice.fell_back}"
        if choice.changed:
            yield f"this forecast is stale: the settings or the data have changed since. Refit it with `{refit}`."
    if late := [choice for choice in chosen if choice.overdue]:
        yield f"the forecast of {late[0].delivery_day} is stale: {late[0].overdue}."
    if len(chosen) < days:
        yield f"the outlook has {len(chosen)} of the {days} days. Make the others with `{refit} --days-ahead {days}`."
    if days > 1 and (lacking := outlook_note(queries, chosen[-1])):
        yield lacking


def _refuse(queries: MarketQueries, day: date | None, method: str | None) -> NoReturn:
    market = queries.market
    causes = last_notes(queries, day)
    missing = f"{market.name} has no forecast" + (f" by {method}" if method else "") + (f" for {day}" if day else "")
    if cause := causes.get(method or market.default_method):
        raise MissingDataError(f"{missing}: {cause}.")
    options = (f" --start {day} --end {day}" if day else "") + (f" --methods {method}" if method else "")
    near = suggestion(method, causes) if method and method not in causes else ""
    raise MissingDataError(f"{missing}.{near} Make one with `epf run {market.name}{options}`.")
