"""The coming days as a reader wants them: cleared prices where there are some, and else the newest forecast."""

import json
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.markets.clock import DAY
from epf_pipeline.queries.market import MarketQueries

BANDS = ["q05", "q10", "q25", "q75", "q90", "q95"]

_IN_THE_OUTLOOK = """market = $market AND method = $method AND delivery_day BETWEEN $first AND $last
    AND delivery_day - days_ahead + 1 = coalesce($made_for, delivery_day - days_ahead + 1)"""


def coming_days(
    queries: MarketQueries, method: str, first: date, days: int, minutes: int = 60, made_for: date | None = None
) -> pd.DataFrame:
    """A row for each real period of the days, by its start on the market's clock; NaN where nothing is known.

    The columns are `delivery_day`, `days_ahead`, `forecast`, the `BANDS`, `negative_chance`, `stale` and `actual`.
    Each day has its newest forecast, or that of the outlook that starts on `made_for`. Where a day has no
    quarter-hours, its hours are repeated.
    """
    market, last = queries.market, first + (days - 1) * DAY
    periods = market.clock.periods(first, last, minutes)
    hours = market.clock.periods(first, last).repeat(60 // minutes)
    span = {"first": first, "last": last}

    def forecasts(table: str) -> pd.DataFrame:
        query = f"""
            SELECT * EXCLUDE (market, method, delivery_day, actual) FROM {table}
            WHERE {_IN_THE_OUTLOOK}
            QUALIFY 1 = row_number() OVER (PARTITION BY period_start ORDER BY days_ahead)"""
        return queries.frame(query, method=method, made_for=made_for, **span).set_index("period_start").astype(float)

    def actuals(table: str) -> pd.Series:
        query = f"""
            SELECT period_start, value FROM {table} WHERE market = $market AND series = $series
                AND quality IN ('observed', 'clock_change') AND delivery_day BETWEEN $first AND $last"""
        return queries.frame(query, series=market.target, **span).set_index("period_start")["value"]

    frame = forecasts("outlook").reindex(hours).assign(actual=actuals("observations").reindex(hours).to_numpy())
    frame.index = periods
    if minutes == 15:
        fine = forecasts("quarter_hour_outlook").reindex(periods)
        frame.update(fine.loc[fine["days_ahead"] == frame["days_ahead"], ["forecast", *BANDS]])
        frame["actual"] = actuals("quarter_hour_observations").reindex(periods).fillna(frame["actual"])
    frame["stale"] = frame["stale"] == 1
    frame.insert(0, "delivery_day", market.clock.delivery_days(periods).tolist())
    return frame.tz_convert(market.timezone)


def reach(queries: MarketQueries, method: str) -> tuple[datetime | None, datetime | None]:
    """The end of the last hour that has cleared, and of the last one that the method has forecast."""
    (row,) = queries.rows(
        """
        SELECT
            (
                SELECT max(period_start) FROM observations
                WHERE market = $market AND series = $series AND quality IN ('observed', 'clock_change')
            ) + INTERVAL 1 HOUR AS cleared,
            (SELECT max(period_start) FROM outlook WHERE market = $market AND method = $method)
                + INTERVAL 1 HOUR AS forecast
        """,
        series=queries.market.target,
        method=method,
    )
    return row["cleared"], row["forecast"]


def has_quarter_hours(queries: MarketQueries, method: str, day: date) -> bool:
    query = "FROM quarter_hour_forecasts WHERE market = $market AND method = $method AND delivery_day = $day LIMIT 1"
    return bool(queries.rows(query, method=method, day=day))


def blocks(
    queries: MarketQueries, method: str, first: date, days: int = 1, made_for: date | None = None
) -> list[dict[str, Any]]:
    """Baseload and peak of each day, with their intervals, chosen as in `coming_days`."""
    return queries.rows(
        f"""
        FROM block_outlook WHERE {_IN_THE_OUTLOOK}
        QUALIFY 1 = row_number() OVER (PARTITION BY delivery_day, block ORDER BY days_ahead)
        ORDER BY delivery_day, block
        """,
        method=method,
        first=first,
        last=first + (days - 1) * DAY,
        made_for=made_for,
    )


def outlook_note(queries: MarketQueries, method: str, made_for: date) -> str | None:
    """What the later days had to do without, in the method or else in one of its members."""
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


def extreme_stretches(prices: pd.Series, periods: int) -> list[tuple[pd.Timestamp, float]]:
    """The start and the mean of the cheapest and of the dearest run of so many periods; empty if there is none."""
    means = prices.rolling(periods).mean().shift(1 - periods).dropna()
    return [(means.index[pick(means)], float(means.iloc[pick(means)])) for pick in (np.argmin, np.argmax) if len(means)]
