"""What the forecasts stand on: the data's gaps and repairs, and the retrains that did not go to plan."""

from typing import Any

from epf_pipeline.report.reader import Reader

MAX_ROWS = 100
"""Of each list; `total` in its rows says how many there are."""


def series(reader: Reader) -> list[dict[str, Any]]:
    return reader.rows(
        """
        SELECT series, min(delivery_day) AS first_day, max(delivery_day) AS last_day,
            count(*) FILTER (quality = 'observed') AS observed,
            count(value) FILTER (quality <> 'observed') AS repaired,
            round((epoch(max(period_start)) - epoch(min(period_start))) / 3600)::INTEGER + 1 - count(value) AS missing
        FROM observations WHERE market = $market GROUP BY series ORDER BY series <> $target, series
        """,
        target=reader.market.target,
    )


def gaps(reader: Reader) -> list[dict[str, Any]]:
    """Runs of hours that were not observed, on the market's clock: the target's first, then the newest."""
    return reader.rows(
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
        zone=reader.market.timezone,
        target=reader.market.target,
        rows=MAX_ROWS,
    )


def incidents(reader: Reader) -> list[dict[str, Any]]:
    """Runs of days on which a method fell back or failed, newest first, each with its last day's note."""
    return reader.rows(
        """
        WITH troubled AS (
            SELECT *, delivery_day
                - row_number() OVER (PARTITION BY method, status ORDER BY delivery_day)::INTEGER AS run
            FROM retrains WHERE market = $market AND is_current AND status IN ('fallback', 'failed')
        )
        SELECT method, status, min(delivery_day) AS first_day, max(delivery_day) AS last_day, count(*) AS days,
            arg_max(note, delivery_day) AS note, count(*) OVER () AS total
        FROM troubled GROUP BY method, status, run ORDER BY last_day DESC, method LIMIT $rows
        """,
        rows=MAX_ROWS,
    )
