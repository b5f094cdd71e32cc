"""What the forecasts stand on: the data's gaps and repairs, and the retrains that did not go to plan."""

from typing import Any

from epf_pipeline.queries.market import NOT_RETIRED, MarketQueries

MAX_ROWS = 100
"""Of each list; `total` in its rows says how many there are."""

_ALL_SERIES = """(
    FROM observations UNION ALL BY NAME
    SELECT market, series, delivery_day, period_start, any_value(value) AS value, 'observed' AS quality
    FROM weather GROUP BY market, series, delivery_day, period_start
)"""


def series(queries: MarketQueries) -> list[dict[str, Any]]:
    return queries.rows(
        f"""
        SELECT series, min(delivery_day) AS first_day, max(delivery_day) AS last_day,
            count(*) FILTER (quality = 'observed') AS observed,
            count(value) FILTER (quality <> 'observed') AS repaired,
            round((epoch(max(period_start)) - epoch(min(period_start))) / 3600)::INTEGER + 1 - count(value) AS missing
        FROM {_ALL_SERIES} WHERE market = $market GROUP BY series ORDER BY series <> $target, series
        """,
        target=queries.market.target,
    )


def gaps(queries: MarketQueries) -> list[dict[str, Any]]:
    """Runs of hours that were not observed, on the market's clock: the target's first, then the newest."""
    return queries.rows(
        """
        WITH flawed AS (
            SELECT *, epoch(period_start)
                - 3600 * row_number() OVER (PARTITION BY series, quality ORDER BY period_start) AS run
            FROM observations WHERE market = $market AND quality <> 'observed'
        )
        SELECT series, quality, timezone($zone, min(period_start)) AS start, count(*) AS hours,
            count(*) OVER () AS total
        FROM flawed GROUP BY series, quality, run ORDER BY series <> $target, start DESC, series LIMIT $rows
        """,
        zone=queries.market.local_clock.timezone,
        target=queries.market.target,
        rows=MAX_ROWS,
    )


def incidents(queries: MarketQueries) -> list[dict[str, Any]]:
    """Runs of days on which a method fell back or failed, newest first, each with its last day's note."""
    return queries.rows(
        f"""
        WITH troubled AS (
            SELECT *, delivery_day
                - row_number() OVER (PARTITION BY method, status ORDER BY delivery_day)::INTEGER AS run
            FROM retrains WHERE market = $market AND is_current AND status IN ('fallback', 'failed')
                AND delivery_day <= $tomorrow AND {NOT_RETIRED}
        )
        SELECT method, status, min(delivery_day) AS first_day, max(delivery_day) AS last_day, count(*) AS days,
            arg_max(note, delivery_day) AS note, count(*) OVER () AS total
        FROM troubled GROUP BY method, status, run ORDER BY last_day DESC, method LIMIT $rows
        """,
        tomorrow=queries.market.clock.tomorrow(),
        rows=MAX_ROWS,
    )


def methods(queries: MarketQueries) -> list[dict[str, Any]]:
    """The days that each method has, and how many of them did not go to plan."""
    return queries.rows(
        f"""
        SELECT method, min(delivery_day) FILTER (made) AS first_day, max(delivery_day) FILTER (made) AS last_day,
            count_if(made) AS days, count_if(status = 'fallback') AS fallback, count_if(status = 'skipped') AS skipped,
            count_if(status = 'failed') AS failed, count(*) FILTER (cause <> 'release') AS stale
        FROM (SELECT *, status IN ('ok', 'fallback') AS made FROM retrains WHERE is_current)
        LEFT JOIN stale_days USING (market, method, delivery_day)
        WHERE market = $market AND {NOT_RETIRED}
        GROUP BY method ORDER BY method
        """
    )


def holdings(queries: MarketQueries) -> list[dict[str, Any]]:
    """The span of each series' values."""
    return queries.rows(
        f"""
        SELECT series, min(delivery_day) FILTER (value IS NOT NULL) AS first_day,
            max(delivery_day) FILTER (value IS NOT NULL) AS last_day, count(value) AS hours,
            count(value) FILTER (quality <> 'observed') AS repaired, count(*) - count(value) AS missing
        FROM {_ALL_SERIES} WHERE market = $market GROUP BY series ORDER BY series <> 'price', series
        """
    )
