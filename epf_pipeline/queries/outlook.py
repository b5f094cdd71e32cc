"""The coming days as a reader wants them: cleared prices where there are some, and else the best forecast."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.markets.clock import DAY, are_half_hours
from epf_pipeline.queries.forecasts import Choice, choices
from epf_pipeline.queries.market import MarketQueries

BANDS = ["q05", "q10", "q25", "q75", "q90", "q95"]

_CHOSEN = """JOIN (SELECT unnest($methods) AS method, unnest($days) AS delivery_day, unnest($leads) AS days_ahead)
    USING (method, delivery_day, days_ahead) WHERE market = $market AND delivery_day BETWEEN $first AND $last"""


def coming_days(
    queries: MarketQueries, method: str | None, first: date, days: int, minutes: int = 60, made_for: date | None = None
) -> pd.DataFrame:
    """A row for each real period of the days, by its start on the market's clock; NaN where nothing is known.

    The columns are `delivery_day`, `forecast`, the `BANDS`, `negative_chance`, `actual`, the day's `choice`, and of
    that `method`, `days_ahead`, `stale` and `fallback`. Where a day has no quarter-hours, its hours are repeated.
    """
    if minutes == 30:
        quarters, prices = coming_days(queries, method, first, days, 15, made_for), ["forecast", *BANDS, "actual"]
        # For the ends of an interval, the mean is on the wide side unless the market clears in half-hours.
        return quarters.iloc[::2].assign(**{name: quarters[name].to_numpy().reshape(-1, 2).mean(1) for name in prices})
    market, last = queries.market, first + (days - 1) * DAY
    periods, chosen = market.clock.periods(first, last, minutes), choices(queries, first, last, method, made_for)
    hours = market.clock.periods(first, last).repeat(60 // minutes)

    def forecasts(table: str) -> pd.DataFrame:
        return _of_choices(queries, table, chosen).set_index("period_start")

    def cleared(length: int) -> pd.Series:
        query = """SELECT period_start, value FROM cleared_prices
            WHERE market = $market AND minutes = $minutes AND delivery_day BETWEEN $first AND $last"""
        return queries.frame(query, minutes=length, first=first, last=last).set_index("period_start")["value"]

    frame = forecasts("outlook")[["forecast", *BANDS, "negative_chance"]].reindex(hours).astype(float)
    frame = frame.assign(actual=cleared(60).reindex(hours).to_numpy()).set_axis(periods)
    if minutes == 15:
        frame.update(forecasts("quarter_hour_outlook")[["forecast", *BANDS]].reindex(periods).astype(float))
        frame["actual"] = cleared(15).reindex(periods).fillna(frame["actual"])
    frame.insert(0, "delivery_day", market.clock.delivery_days(periods).tolist())
    frame["choice"] = list(map({each.delivery_day: each for each in chosen}.get, frame["delivery_day"]))
    for name, without in {"method": None, "days_ahead": np.nan, "stale": False, "fallback": False}.items():
        frame[name] = [getattr(each, name, without) for each in frame["choice"]]
    return frame.tz_convert(market.timezone)


def blocks(queries: MarketQueries, periods: pd.DataFrame) -> list[dict[str, Any]]:
    """Baseload and peak, with their intervals, of the forecasts in a result of `coming_days`."""
    rows = _of_choices(queries, "block_outlook", list(periods["choice"].dropna().unique()))
    rows = rows.assign(delivery_day=rows["delivery_day"].dt.date).sort_values(["delivery_day", "block"])
    return list(rows.to_dict("records"))


def _of_choices(queries: MarketQueries, table: str, chosen: Sequence[Choice]) -> pd.DataFrame:
    days = [each.delivery_day for each in chosen]
    return queries.frame(
        f"""
        FROM {table} JOIN (
            SELECT unnest($methods::TEXT[]) AS method, unnest($days::DATE[]) AS delivery_day,
                unnest($leads::INTEGER[]) AS days_ahead
        ) USING (method, delivery_day, days_ahead) WHERE market = $market AND delivery_day >= $first
        """,
        methods=[each.method for each in chosen],
        days=days,
        leads=[each.days_ahead for each in chosen],
        first=min(days, default=date.max),
    )


def reach(queries: MarketQueries, method: str) -> tuple[datetime | None, datetime | None]:
    """The end of the last hour that has cleared, and of the last one that the method has forecast."""
    (row,) = queries.rows(
        """
        SELECT
            (SELECT max(period_start) FROM cleared_prices WHERE market = $market AND minutes = 60)
                + INTERVAL 1 HOUR AS cleared,
            (SELECT max(period_start) FROM outlook WHERE market = $market AND method = $method)
                + INTERVAL 1 HOUR AS forecast
        """,
        method=method,
    )
    return row["cleared"], row["forecast"]


def clearing_minutes(queries: MarketQueries, first: date, last: date) -> int:
    """The shortest period in which these days clear: 15, 30 or 60 minutes."""
    market, quarters = queries.market, "FROM cleared_prices WHERE market = $market AND minutes = 15"
    (row,) = queries.rows(f"SELECT max(delivery_day) AS day {quarters} AND delivery_day <= $last", last=last)
    if not any(market.clears_in_quarter_hours(day, row["day"]) for day in (first, last)):
        return 60
    seen = row["day"] or last
    since = seen - 6 * DAY
    prices = queries.frame(f"{quarters} AND delivery_day BETWEEN $since AND $seen", since=since, seen=seen)
    grid = market.clock.to_grid(prices.set_index("period_start")["value"], since, seen, 15)
    return 30 if are_half_hours(grid) else 15


def forecast_minutes(queries: MarketQueries, choice: Choice) -> int:
    """The shortest period in which a forecast comes."""
    quarters = _of_choices(queries, "quarter_hour_outlook", [choice]).sort_values("period_start")["forecast"]
    return 60 if quarters.empty else 30 if are_half_hours(quarters.to_numpy()[None]) else 15


def has_quarter_hours(queries: MarketQueries, choice: Choice) -> bool:
    return forecast_minutes(queries, choice) < 60


def outlook_note(queries: MarketQueries, choice: Choice) -> str | None:
    """What the later days had to do without, in the method or else in one of its members."""
    method, made_for = choice.method, choice.made_for
    rows = queries.rows(
        """
        SELECT outlook_note FROM retrains WHERE market = $market AND delivery_day = $day AND is_current
            AND method IN $methods AND outlook_note IS NOT NULL ORDER BY method <> $method, method
        """,
        day=made_for,
        method=method,
        methods=with_members(queries, method, made_for),
    )
    return str(rows[0]["outlook_note"]) if rows else None


def with_members(queries: MarketQueries, method: str, day: date) -> list[str]:
    query = (
        "SELECT params FROM retrains WHERE market = $market AND method = $method AND delivery_day = $day AND is_current"
    )
    members = [json.loads(row["params"]).get("members") for row in queries.rows(query, method=method, day=day)]
    return [method, *(str(name) for names in members if isinstance(names, list) for name in names)]
