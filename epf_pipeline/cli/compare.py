"""`epf compare`"""

from typing import Annotated

import typer

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.options import End, LakePath, MarketName, Start
from epf_pipeline.cli.output import print_rows, say
from epf_pipeline.errors import ConfigError, MissingDataError, suggestion
from epf_pipeline.evaluation.comparison import Comparison, compare_forecasts, two_sided
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.accuracy import scored_spans, shared_hours
from epf_pipeline.queries.market import MarketQueries


def command(
    market: MarketName,
    first: Annotated[str, typer.Argument(metavar="A", help="A method that has stored forecasts.", show_default=False)],
    second: Annotated[str, typer.Argument(metavar="B", help="Another.", show_default=False)],
    start: Start = None,
    end: End = None,
    days_ahead: Annotated[
        int, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Compare the forecasts for so many days ahead.")
    ] = 1,
    lake: LakePath = None,
) -> None:
    """Compare two methods on the days that both have: errors, significance tests, and which is better.

    Where both have an outlook, a last table compares them for each number of days ahead.
    """
    if start and end and start > end:
        raise ConfigError(f"--start {start} is after --end {end}. Swap them.")
    opened = Lake.open(lake, create=False)
    chosen = read_config(opened).market(market)
    with market_queries(opened, chosen) as queries:
        hours = shared_hours(queries, first, second, start, end)
        scored = hours[hours["actual"].notna()]
        if not (scored["days_ahead"] == days_ahead).any():
            raise _nothing_shared(queries, first, second, narrowed=bool(start or end), days_ahead=days_ahead)
        since, until = scored["delivery_day"].min().date(), scored["delivery_day"].max().date()
        last_week = chosen.clock.from_grid(queries.observed(since - 7 * DAY, until - 7 * DAY), since)
    hours["reference"] = last_week.reindex(hours["period_start"]).to_numpy()
    comparisons = {
        int(lead): compare_forecasts(rows, (first, second), queries.battery if lead == days_ahead else None)
        for lead, rows in hours.groupby("days_ahead")
        if rows["actual"].notna().any()
    }
    days = scored.loc[scored["days_ahead"] == days_ahead, "delivery_day"].dt.date
    ahead = f", {days_ahead} days ahead" * (days_ahead > 1)
    say(f"{chosen.label}, {days.min()} to {days.max()}: {days.nunique()} shared days{ahead}\n")
    _print(comparisons[days_ahead], chosen)
    if len(comparisons) > 1:
        say("")
        _print_by_days_ahead(comparisons, first, second)


def _print_by_days_ahead(comparisons: dict[int, Comparison], first: str, second: str) -> None:
    rows = [
        [
            lead,
            int(each.scores.loc["days"].iloc[0]),
            *each.scores.loc["mae"],
            two_sided(each.p_values.iloc[0].min()),
            each.better,
        ]
        for lead, each in comparisons.items()
    ]
    print_rows(["days ahead", "days", f"MAE of {first}", f"MAE of {second}", "two-sided p", "better"], rows, decimals=3)


def _nothing_shared(
    queries: MarketQueries, first: str, second: str, narrowed: bool, days_ahead: int
) -> MissingDataError:
    spans, market = scored_spans(queries), queries.market.name
    further = f" --days-ahead {days_ahead}" * (days_ahead > 1)
    mend = f"Backtest past days with `epf run {market} --methods {first},{second} --start YYYY-MM-DD{further}`."
    for name in (first, second):
        if name not in spans:
            others = f" These have: {', '.join(spans)}." if spans else ""
            return MissingDataError(
                f"'{name}' has no scored forecast in {market}.{suggestion(name, spans)}{others} {mend}"
            )
    return MissingDataError(
        f"{first} ({spans[first]}) and {second} ({spans[second]}) share no scored day"
        f"{f', {days_ahead} days ahead' * (days_ahead > 1)}"
        f"{' between --start and --end' if narrowed else ''}. {mend}"
    )


def _print(comparison: Comparison, market: Market) -> None:
    unit = f", {market.unit}" if market.unit else ""
    labels = {
        "mae": f"MAE{unit}",
        "rmse": f"RMSE{unit}",
        "bias": f"bias{unit}",
        "rmae": "rMAE",
        "smape": "sMAPE, %",
        "mape": "MAPE, %",
        "daily_mape": "MAPE of the day's mean, %",
        "nmae": "NMAE, %",
        "battery_profit": f"battery profit, {market.currency}",
        "battery_share": "share of perfect foresight",
    }
    scores, names = comparison.scores.astype(object).fillna("undefined"), list(comparison.scores.columns)
    rows = [[label, *scores.loc[key]] for key, label in labels.items() if key in scores.index]
    print_rows(["score", *names], rows, decimals=3)
    if comparison.p_values.notna().any(axis=None):
        say("")
        tests = comparison.p_values.itertuples(name=None)
        print_rows(["one-sided p-value", *(f"{name} is better" for name in names)], list(tests), decimals=4)
    say(f"\n{comparison.verdict}")
