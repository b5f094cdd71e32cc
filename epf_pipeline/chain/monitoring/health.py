"""What the asset checks, `epf status` and the webhook say about a market."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.forecasts import same_file_in
from epf_pipeline.chain.ingest.collect import known_days
from epf_pipeline.chain.metrics import read_metrics
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_record, read_table, record_paths
from epf_pipeline.lake.retrains import Retrain, current_retrains, read_current, retrain_files
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market

RECENT_DAYS, EARLIER_DAYS = 14, 91
_DRIFT_RATIO = 2.0
_BIAS_SHARE = 0.6
_STALE_DAYS = 2


@dataclass(frozen=True)
class Health:
    problems: list[str]
    """Each makes a scheduled market unhealthy."""
    warnings: list[str]


def spans(days: Iterable[date], most: int = 6) -> str:
    """Days as text, with runs joined: `2024-01-01 to 2024-01-03, 2024-02-01`."""
    runs: list[list[date]] = []
    for day in sorted(days):
        if runs and day - runs[-1][1] <= DAY:
            runs[-1][1] = day
        else:
            runs.append([day, day])
    shown = [f"{first}" if first == last else f"{first} to {last}" for first, last in runs[-most:]]
    return ", ".join(shown) + (f" and {len(runs) - most} earlier spans" if len(runs) > most else "")


def incomplete_days(market: Market, hours: pd.DataFrame) -> list[date]:
    """Days between the first and last price that lack a value for some hour. `hours` are the observations."""
    known = hours[(hours["series"] == market.target) & hours["value"].notna()]
    if known.empty:
        return []
    first, last = known["delivery_day"].min().date(), known["delivery_day"].max().date()
    grid = market.clock.to_grid(known.set_index("period_start")["value"], first, last)
    return [first + int(row) * DAY for row in np.flatnonzero(np.isnan(grid).any(axis=1))]


def implausible_days(market: Market, hours: pd.DataFrame) -> list[date]:
    """Days with a price outside the market's limits, which suggests a wrong unit or column."""
    low, high = market.plausible_range
    prices = hours[hours["series"] == "price"]
    return sorted(set(prices.loc[(prices["value"] < low) | (prices["value"] > high), "delivery_day"].dt.date))


def days_short_of_hours(lake: Lake, market: Market, first: date, last: date) -> list[date]:
    """Days on which a method has a retrain, was not skipped, and yet lacks a forecast for some real hour."""
    real_hours = Counter(market.clock.delivery_days(market.clock.periods(first, last)).tolist())
    short = set()
    for file in retrain_files(lake, market.name):
        if first.year <= int(file.stem) <= last.year:
            rows = read_table(same_file_in(lake, "forecasts", file))
            found = Counter(
                [] if rows is None else rows.drop_columns("actual").drop_null()["delivery_day"].to_numpy().tolist()
            )
            days = {retrain.delivery_day for retrain in read_current(file) if retrain.status != "skipped"}
            short |= {day for day in days if first <= day <= last and found[day] != real_hours[day]}
    return sorted(short)


def due_day(market: Market) -> date:
    """The newest delivery day whose forecast must exist by now: tomorrow once its gate has closed."""
    tomorrow = market.clock.tomorrow()
    return tomorrow - DAY if market.auction_is_open(tomorrow) else tomorrow


def newest_forecast(lake: Lake, market: Market) -> Retrain | None:
    for file in reversed(retrain_files(lake, market.name, market.default_method)):
        if made := [retrain for retrain in read_current(file) if retrain.hourly is not None]:
            return made[-1]
    return None


def lateness(lake: Lake, market: Market, day: date) -> str:
    """Why there is no forecast for `day` in time; empty if there is."""
    newest = newest_forecast(lake, market)
    if newest is None or newest.delivery_day < day:
        attempt = current_retrains(lake, market.name, market.default_method, day, day).get(day)
        cause = f": {attempt.note}" if attempt else f". Start `epf ui` for the schedule, or run `epf run {market.name}`"
        return f"no {market.default_method} forecast for {day}{cause}"
    issued: set[date] = set()
    for file in record_paths(lake.folder("issued", market.name))[-2:]:
        if (rows := read_record(file)) is not None:
            issued |= set(rows["delivery_day"].unique().to_pylist())
    # A market that has never issued a forecast was only just set up; it has missed no deadline.
    if issued and max(issued) < day and not market.simulated:
        return f"the forecast for {day} was made after gate closure"
    return ""


def drift(daily: pd.DataFrame) -> list[str]:
    """Compares the last two weeks of one method's `daily_metrics` with the three months before them."""
    recent, earlier = daily.iloc[-RECENT_DAYS:], daily.iloc[-RECENT_DAYS - EARLIER_DAYS : -RECENT_DAYS]
    if len(earlier) < 2 * RECENT_DAYS:
        return []
    findings = []
    now, before, bias = recent["mae"].mean(), earlier["mae"].mean(), recent["bias"].mean()
    if now > _DRIFT_RATIO * before:
        findings.append(f"MAE has drifted: {now:.2f} over the last {RECENT_DAYS} scored days, {before:.2f} before")
    if abs(bias) > _BIAS_SHARE * max(now, before):
        side = "high" if bias > 0 else "low"
        findings.append(
            f"bias has drifted: forecasts ran {abs(bias):.2f} too {side} over the last {RECENT_DAYS} scored days"
        )
    return findings


def recent_drift(lake: Lake, market: Market, day: date) -> list[str]:
    return drift(read_metrics(lake, market.name, day - 2 * EARLIER_DAYS * DAY, day, market.default_method))


def market_health(lake: Lake, market: Market) -> Health:
    """Deadlines count only for a market that is scheduled."""
    problems, warnings = [], []
    due, known, newest = due_day(market), known_days(lake, market), newest_forecast(lake, market)
    if market.scheduled:
        problems.append(lateness(lake, market, due))
        if known and known[1] < due - (market.spec(market.target).lag + _STALE_DAYS) * DAY:
            problems.append(f"{market.target} ends on {known[1]}; see why with `epf fetch {market.name}`")
    day = newest.delivery_day if newest else due
    for file in retrain_files(lake, market.name):
        if int(file.stem) == day.year:
            failed = [r for r in read_current(file) if r.delivery_day == day and r.status == "failed"]
            problems += [f"{retrain.method} failed on {day}: {retrain.note}" for retrain in failed]
    problems += recent_drift(lake, market, day)

    lately = current_retrains(lake, market.name, market.default_method, day - 6 * DAY, day)
    for lately_day in days_between(day - 6 * DAY, day):
        if (retrain := lately.get(lately_day)) and retrain.status == "fallback":
            warnings.append(f"fallback on {lately_day}: {retrain.note}")
    if known and (gaps := incomplete_days(market, observations(lake, market))):
        warnings.append(f"{len(gaps)} days lack {market.target} values: {spans(gaps)}")
    return Health([problem for problem in problems if problem], warnings)
