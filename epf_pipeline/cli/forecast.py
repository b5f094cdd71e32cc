from datetime import date
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import duckdb
import typer

from epf_pipeline.cli.options import Day, Format, LakePath, MarketName, OutputFormat
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import MissingDataError, suggestion
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.markets.market import Market

_PERCENTILES = (5, 10, 25, 75, 90, 95)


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
    with connect(lake) as db:
        day, method = _chosen(db, market, day, method)
        key, where = [market.name, method, day], "WHERE market = ? AND method = ? AND delivery_day = ?"
        table = "quarter_hour_forecasts" if quarter_hours else "forecasts"
        periods = db.execute(f"SELECT period_start, forecast, actual FROM {table} {where} ORDER BY 1", key).fetchall()
        quantiles = dict(
            db.execute(
                f"SELECT period_start, list(forecast ORDER BY level) FROM quantiles {where} GROUP BY 1", key
            ).fetchall()
        )
        fallbacks = db.execute(
            f"SELECT note FROM retrains {where} AND is_current AND status = 'fallback'", key
        ).fetchall()
    if not periods:
        raise MissingDataError(
            f"{method} has no quarter-hour forecast for {day}. The ensemble makes them where the market clears so."
        )
    percentiles = _PERCENTILES if quantiles and not quarter_hours else ()
    columns = ["forecast", *(f"q{percentile:02}" for percentile in percentiles), "actual"]
    starts = [start.astimezone(ZoneInfo(market.timezone)) for start, _, _ in periods]
    values: list[list[Any]] = [
        [forecast, *(quantiles[start][percentile - 1] for percentile in percentiles), actual]
        for start, forecast, actual in periods
    ]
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
    for (cause,) in fallbacks:
        note(f"warning: this is a fallback forecast: {cause}")


def _chosen(db: duckdb.DuckDBPyConnection, market: Market, day: date | None, method: str | None) -> tuple[date, str]:
    """The newest day unless one is named; on it the default method, else the best-ranked one that is there."""
    found = db.execute(
        """SELECT delivery_day, method FROM retrains LEFT JOIN leaderboard USING (market, method)
        WHERE market = $market AND is_current AND status IN ('ok', 'fallback')
            AND delivery_day = coalesce($day, delivery_day) AND method = coalesce($method, method)
        ORDER BY delivery_day DESC, method = $default DESC, rank NULLS LAST, method LIMIT 1""",
        {"market": market.name, "day": day, "method": method, "default": market.default_method},
    ).fetchone()
    if found:
        if method is None and found[1] != market.default_method:
            note(f"{market.default_method} has no forecast for {found[0]}, so this is {found[1]}'s.")
        return found[0], found[1]
    tried = db.execute(
        "SELECT method, arg_max(note, delivery_day) FILTER (delivery_day = coalesce(?, delivery_day)) "
        "FROM retrains WHERE market = ? AND is_current GROUP BY method",
        [day, market.name],
    ).fetchall()
    causes = dict(tried)
    missing = f"{market.name} has no forecast" + (f" by {method}" if method else "") + (f" for {day}" if day else "")
    if cause := causes.get(method or market.default_method):
        raise MissingDataError(f"{missing}: {cause}.")
    options = (f" --start {day} --end {day}" if day else "") + (f" --methods {method}" if method else "")
    near = suggestion(method, causes) if method and method not in causes else ""
    raise MissingDataError(f"{missing}.{near} Make one with `epf run {market.name}{options}`.")
