"""How good the forecasts have been: the leaderboard, errors over time, and the days that each method has."""

from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.significance import MIN_DAYS, diebold_mariano
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.wording import counted

MAX_HOURLY_VALUES = 1_400_000
"""About 7.5 MB of the page. Beyond it, the methods at the foot of the leaderboard lose their hourly curves."""

_RECENT_DAYS = 90

_ON_SHARED_DAYS = """market = $market AND delivery_day IN (
    SELECT delivery_day FROM daily_metrics JOIN leaderboard USING (market, method)
    WHERE market = $market AND rank IS NOT NULL GROUP BY delivery_day
    HAVING count(*) = (SELECT count(rank) FROM leaderboard WHERE market = $market)
)"""


def leaderboard(queries: MarketQueries) -> list[dict[str, Any]]:
    """The table's rows, each with its `standing`: its error beside the default's, and its rank or why it has none."""
    rows = queries.rows(
        """
        FROM leaderboard LEFT JOIN (
            SELECT a.method, count(*) AS paired_days, weighted_avg(a.mae, a.hours) AS paired_mae,
                weighted_avg(b.mae, b.hours) AS default_mae
            FROM daily_metrics a JOIN daily_metrics b USING (market, delivery_day)
            WHERE market = $market AND b.method = $default GROUP BY ALL
        ) USING (method)
        WHERE market = $market ORDER BY rank NULLS LAST, method
        """,
        default=queries.market.default_method,
    )
    return [row | {"standing": _standing(queries.market, row, rows[0])} for row in rows]


def _standing(market: Market, row: dict[str, Any], best: dict[str, Any]) -> str:
    text = f"MAE {row['own_mae']:.2f} {market.unit} on its {counted(row['own_days'], 'day')}."
    default = f"The default, {market.default_method}, has"
    if not row["paired_days"]:
        text += f" {default} no score on those days."
    elif row["paired_days"] < row["own_days"]:
        text += f" {default} {row['default_mae']:.2f} on {row['paired_days']} of them, against {row['paired_mae']:.2f}."
    elif row["method"] != market.default_method:
        text += f" {default} {row['default_mae']:.2f} on those days."
    shared = f"the {counted(best['days'], 'day')} that the ranked methods share"
    if row["rank"]:
        return f"{text} Rank {row['rank']}, with {row['mae']:.2f} on {shared}."
    return f"{text} Not ranked: it lacks too many of {shared}, {best['first_day']} to {best['last_day']}."


def by_days_ahead(queries: MarketQueries) -> list[dict[str, Any]]:
    return queries.rows(
        "FROM outlook_leaderboard WHERE market = $market AND rank IS NOT NULL ORDER BY days_ahead, rank"
    )


def track_record(queries: MarketQueries) -> list[dict[str, Any]]:
    return queries.rows("FROM track_record WHERE market = $market ORDER BY days_ahead, mae")


def negative_prices(queries: MarketQueries, method: str) -> list[dict[str, Any]]:
    """Hours grouped by the chance of a negative price that they were given, and how often it came."""
    return queries.rows(
        """
        SELECT len(list_filter($edges, lambda edge: edge <= negative_chance)) AS band, count(*) AS hours,
            avg(negative_chance) AS expected, avg((actual < 0)::INTEGER) AS observed,
            sum((negative_chance - (actual < 0)::INTEGER) ^ 2) AS squared_error
        FROM forecasts
        WHERE market = $market AND method = $method AND actual IS NOT NULL AND negative_chance IS NOT NULL
        GROUP BY band ORDER BY band
        """,
        method=method,
        edges=[0.02, 0.1, 0.25, 0.5, 0.75, 0.9],
    )


def hourly_curves(queries: MarketQueries, methods: list[str]) -> dict[str, Any]:
    """Actual values, the first method's 90 % interval, and as many methods as fit; all on one axis of real hours.

    `clock` has the hours since 1970 on the auction's clock, and `offset` the minutes by which the local one is ahead.
    """
    market = queries.market
    (span,) = queries.rows(
        "SELECT min(delivery_day) AS a, max(delivery_day) AS b FROM forecasts WHERE market = $market"
    )
    periods = market.clock.periods(span["a"], span["b"])

    def curve(source: str, column: str = "forecast", **parameters: Any) -> Floats | None:
        rows = queries.frame(f"SELECT period_start, {column} FROM {source} AND market = $market", **parameters)
        return rows.set_index("period_start")[column].reindex(periods).to_numpy(float) if len(rows) else None

    bound = "quantiles WHERE NOT stale AND method = $method AND abs(level - $level) < 0.001"
    room = max(1, MAX_HOURLY_VALUES // len(periods) - 4)
    clock = market.clock.wall_times(periods)
    return {
        "clock": np.asarray(clock).astype("datetime64[h]").astype(np.int64),
        "offset": np.asarray(market.local_clock.wall_times(periods) - clock) // np.timedelta64(1, "m"),
        "actual": curve("observations WHERE series = $series AND quality = 'observed'", "value", series=market.target),
        "low": curve(bound, method=methods[0], level=0.05),
        "high": curve(bound, method=methods[0], level=0.95),
        "forecasts": [curve("forecasts WHERE NOT stale AND method = $method", method=name) for name in methods[:room]],
    }


def over_time(queries: MarketQueries, methods: list[str]) -> dict[str, Any]:
    """MAE and interval coverage of each day, week or month: whichever gives a readable number of points."""
    (span,) = queries.rows(
        "SELECT max(delivery_day) - min(delivery_day) AS days FROM daily_metrics WHERE market = $market"
    )
    step = "day" if span["days"] <= 70 else "week" if span["days"] <= 750 else "month"
    rows = queries.frame(
        f"""
        SELECT method, date_trunc('{step}', delivery_day) AS period, weighted_avg(mae, hours) AS mae,
            100 * weighted_avg(coverage_50, hours) AS coverage_50, 100 * weighted_avg(coverage_90, hours) AS coverage_90
        FROM daily_metrics WHERE market = $market GROUP BY ALL
        """
    )
    frequency = {"day": "D", "week": "W-MON", "month": "MS"}[step]
    periods = pd.date_range(rows["period"].min(), rows["period"].max(), freq=frequency)
    scores = {
        name: _by_method(rows, "period", name, periods, methods) for name in ("mae", "coverage_50", "coverage_90")
    }
    return {"step": step, "periods": periods.strftime("%Y-%m-%d").tolist(), **scores}


def profiles(queries: MarketQueries, methods: list[str]) -> dict[str, Any]:
    """MAE by hour of the local clock and by weekday, on the leaderboard's days."""
    # Converting a time zone is slow, so it is done once an hour rather than once a method and hour.
    by_hour = queries.frame(
        f"""
        WITH clock AS (
            SELECT period_start, hour(timezone($zone, period_start)) AS hour
            FROM (SELECT DISTINCT period_start FROM forecasts WHERE {_ON_SHARED_DAYS})
        )
        SELECT method, hour, avg(abs(forecast - actual)) AS mae
        FROM forecasts JOIN clock USING (period_start) WHERE market = $market GROUP BY ALL
        """,
        zone=queries.market.local_clock.timezone,
    )
    by_weekday = queries.frame(
        f"""
        SELECT method, isodow(delivery_day) AS weekday, weighted_avg(mae, hours) AS mae
        FROM daily_metrics WHERE {_ON_SHARED_DAYS} GROUP BY ALL
        """
    )
    return {
        "hour": _by_method(by_hour, "hour", "mae", range(24), methods),
        "weekday": _by_method(by_weekday, "weekday", "mae", range(1, 8), methods),
    }


def significance(queries: MarketQueries, ranked: list[str]) -> list[list[float]] | None:
    """Diebold-Mariano p-values that the row's method is no better than the column's; None without enough to test."""
    rows = queries.frame(f"SELECT method, delivery_day, mae FROM daily_metrics WHERE {_ON_SHARED_DAYS}")
    losses = rows.pivot(index="delivery_day", columns="method", values="mae").sort_index()
    if len(ranked) < 2 or len(losses) < MIN_DAYS:
        return None
    zero = np.zeros(len(losses))
    return [[diebold_mariano(zero, losses[row], losses[column]).p_value for column in ranked] for row in ranked]


def coverage(queries: MarketQueries) -> list[dict[str, Any]]:
    """For each method with quantiles: over all its days, and over the last ones if it has many more."""
    return queries.rows(
        """
        WITH scored AS (
            SELECT *, row_number() OVER newest AS age, count(*) OVER (PARTITION BY method) AS total
            FROM daily_metrics WHERE market = $market AND coverage_90 IS NOT NULL
            WINDOW newest AS (PARTITION BY method ORDER BY delivery_day DESC)
        )
        SELECT method, recent, count(*) AS days, weighted_avg(pinball, hours) AS pinball,
            weighted_avg(coverage_50, hours) AS coverage_50, weighted_avg(coverage_80, hours) AS coverage_80,
            weighted_avg(coverage_90, hours) AS coverage_90
        FROM scored, (VALUES (false), (true)) AS spans(recent)
        WHERE NOT recent OR (age <= $recent AND total >= 2 * $recent)
        GROUP BY ALL ORDER BY method, recent
        """,
        recent=_RECENT_DAYS,
    )


def scored_spans(queries: MarketQueries) -> dict[str, str]:
    """The first and last scored day of each method, as text."""
    rows = queries.rows(
        """
        SELECT method, min(delivery_day) || ' to ' || max(delivery_day) AS span FROM forecasts
        WHERE market = $market AND actual IS NOT NULL GROUP BY method ORDER BY method
        """
    )
    return {row["method"]: row["span"] for row in rows}


def _by_method(rows: pd.DataFrame, key: str, score: str, keys: Any, methods: list[str]) -> list[list[float]]:
    table = rows.pivot(index="method", columns=key, values=score).reindex(index=methods, columns=keys)
    return list(table.astype(float).round(3).to_numpy().tolist())
