"""`epf compare`"""

from contextlib import suppress
from datetime import date
from enum import StrEnum
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.options import End, Format, LakePath, MarketName, Start
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import ConfigError, MissingDataError, suggestion
from epf_pipeline.evaluation.comparison import LOSS_NAMES, Comparison, Loss, compare_forecasts, two_sided
from epf_pipeline.evaluation.trading import with_outlook
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.methods.registry import Registry
from epf_pipeline.queries.accuracy import scored_spans
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.rivals import shared_hours, with_percentiles
from epf_pipeline.wording import argument, listed


class Layout(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"


def command(
    market: MarketName,
    first: Annotated[str, typer.Argument(metavar="A", help="A method that has stored forecasts.", show_default=False)],
    second: Annotated[str, typer.Argument(metavar="B", help="Another.", show_default=False)],
    others: Annotated[list[str] | None, typer.Argument(metavar="[C]...", help="More.", show_default=False)] = None,
    start: Start = None,
    end: End = None,
    days_ahead: Annotated[
        int, typer.Option(min=1, max=MOST_DAYS_AHEAD, metavar="N", help="Compare the forecasts for so many days ahead.")
    ] = 1,
    loss: Annotated[Loss, typer.Option(help="What the tests compare.")] = "absolute",
    form: Annotated[Layout, typer.Option("--format", help="Any but table prints a row per method.")] = Layout.TABLE,
    lake: LakePath = None,
) -> None:
    """Compare methods on the days that all have: errors, significance tests, and which is best.

    Three or more get the model confidence set, and p-values that are corrected for the number of pairs. Where all
    have an outlook, a last table compares them for each number of days ahead.
    """
    if start and end and start > end:
        raise ConfigError(f"--start {start} is after --end {end}. Swap them.")
    opened, names = Lake.open(lake, create=False), [first, second, *(others or ())]
    config = read_config(opened)
    chosen = config.market(market)
    with market_queries(opened, chosen) as queries:
        leads = _leads(queries, names, start, end)
        if days_ahead not in leads:
            raise _nothing_shared(queries, names, narrowed=bool(start or end), days_ahead=days_ahead)
        periods, forecasts = leads[days_ahead]
        if loss == "pinball" and days_ahead == 1:
            forecasts = [with_percentiles(queries, *each) for each in zip(names, forecasts, strict=True)]
    battery = queries.battery
    if battery is not None and battery.look_ahead_days > 1:
        outlooks = map(pd.concat, zip(*(each for _, each in leads.values()), strict=True))
        forecasts = [
            with_outlook(own, "forecast", all_, battery) for own, all_ in zip(forecasts, outlooks, strict=True)
        ]
        battery = battery if days_ahead == 1 else None
    comparison = compare_forecasts(periods, forecasts, names, battery, loss=loss)

    days = periods.loc[periods["actual"].notna(), "delivery_day"].dt.date
    with suppress(ConfigError):  # stored forecasts can be compared while a method's settings are faulty
        if caution := Registry(config.methods, opened.root).seen_in_training(names, days.min()):
            note(f"warning: {caution}")
    ahead = f", {days_ahead} days ahead" * (days_ahead > 1)
    heading = f"{chosen.label}, {days.min()} to {days.max()}: {comparison.table['days'].iloc[0]} shared days{ahead}"
    if form is not Layout.TABLE:
        _export(comparison, form)
        note(f"{heading}. {comparison.verdict}")
        return
    say(f"{heading}\n")
    if len(names) == 2:
        _print_two(comparison, chosen)
    else:
        _print_many(comparison)
    say(f"\n{comparison.verdict}")
    # The later days have fewer quantiles than the first, so their pinball losses do not belong in one table.
    if len(leads) > 1 and loss != "pinball":
        say("")
        _print_by_days_ahead({n: compare_forecasts(*lead, names, None, loss=loss) for n, lead in leads.items()}, names)


def _leads(
    queries: MarketQueries, names: list[str], start: date | None, end: date | None
) -> dict[int, tuple[pd.DataFrame, list[pd.DataFrame]]]:
    """The periods and forecasts that `compare_forecasts` takes, for each number of days ahead that has a score."""
    leads = {}
    for lead, rows in shared_hours(queries, names, start, end).groupby("days_ahead"):
        forecasts = [rows[rows["method"] == name].set_index("period_start") for name in names]
        periods = forecasts[0][["delivery_day", "actual"]]
        if periods["actual"].notna().any():
            since, until = periods["delivery_day"].min().date(), periods["delivery_day"].max().date()
            last_week = queries.market.clock.from_grid(queries.observed(since - 7 * DAY, until - 7 * DAY), since)
            leads[int(lead)] = periods.assign(reference=last_week), forecasts
    return leads


def _nothing_shared(queries: MarketQueries, names: list[str], narrowed: bool, days_ahead: int) -> MissingDataError:
    spans, market = scored_spans(queries), queries.market.name
    further = f" --days-ahead {days_ahead}" * (days_ahead > 1)
    methods = argument(",".join(names))
    mend = f"Backtest past days with `epf run {market} --methods {methods} --start YYYY-MM-DD{further}`."
    for name in names:
        if name not in spans:
            others = f" These have: {', '.join(spans)}." if spans else ""
            return MissingDataError(
                f"'{name}' has no scored forecast in {market}.{suggestion(name, spans)}{others} {mend}"
            )
    return MissingDataError(
        f"{listed(f'{name} ({spans[name]})' for name in names)} share no scored day"
        f"{f', {days_ahead} days ahead' * (days_ahead > 1)}"
        f"{' between --start and --end' if narrowed else ''}. {mend}"
    )


def _export(comparison: Comparison, form: Layout) -> None:
    if form in (Layout.CSV, Layout.JSON):
        table = comparison.table.reset_index()
        print_rows(list(table.columns), table.astype(object).to_numpy().tolist(), Format(form))
    else:
        say((comparison.to_markdown() if form is Layout.MARKDOWN else comparison.to_latex()).rstrip())


def _print_many(comparison: Comparison) -> None:
    names, *figures = zip(*comparison.cells(), strict=True)
    flush_right = [[cell.rjust(max(map(len, column))) for cell in column] for column in figures]
    headings, *rows = zip(names, *flush_right, strict=True)
    print_rows(headings, rows)
    if comparison.p_values.notna().any(axis=None):
        say("")
        order = list(comparison.table.index)
        pairs = comparison.p_values.loc[order, order].where(np.tri(len(order), dtype=bool))
        below = list(pairs.iloc[1:, :-1].itertuples(name=None))
        print_rows(["two-sided p (Holm)", *order[:-1]], below, decimals=4)


def _print_two(comparison: Comparison, market: Market) -> None:
    unit = f", {market.unit}" if market.unit else ""
    labels = {
        "mae": f"MAE{unit}",
        "rmse": f"RMSE{unit}",
        "mse": "MSE",
        "pinball": f"pinball loss{unit}",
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


def _print_by_days_ahead(comparisons: dict[int, Comparison], names: list[str]) -> None:
    rows = []
    for lead, each in comparisons.items():
        losses = each.scores.loc["mse" if each.loss == "squared" else "mae"]
        of_two = [two_sided(each.p_values.iloc[0].min()), each.better]
        finding = of_two if len(names) == 2 else [", ".join(each.confidence_set)]
        rows.append([lead, int(each.scores.loc["days"].iloc[0]), *losses, *finding])
    findings = ["two-sided p", "better"] if len(names) == 2 else ["confidence set"]
    loss_names = [f"{LOSS_NAMES[each.loss]} of {name}" for name in names]
    print_rows(["days ahead", "days", *loss_names, *findings], rows, decimals=3)
