"""Stored forecasts: which one to show, and what went wrong in making it."""

from datetime import date
from typing import Any

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.market import NOT_RETIRED, MarketQueries

_OF_THE_DAY = "market = $market AND method = $method AND delivery_day = $day"


def newest_made(queries: MarketQueries, day: date | None, method: str | None) -> tuple[date, str] | None:
    """The newest day up to tomorrow unless one is named; on it the default method, else the best-ranked one."""
    found = queries.rows(
        f"""
        SELECT delivery_day, method FROM retrains LEFT JOIN leaderboard USING (market, method)
        WHERE market = $market AND is_current AND status IN ('ok', 'fallback')
            AND delivery_day = coalesce($day, delivery_day) AND method = coalesce($method, method)
            AND delivery_day <= coalesce($day, $tomorrow) AND ($method IS NOT NULL OR {NOT_RETIRED})
        ORDER BY delivery_day DESC, method = $default DESC, rank NULLS LAST, method LIMIT 1
        """,
        day=day,
        method=method,
        default=queries.market.default_method,
        tomorrow=queries.market.clock.tomorrow(),
    )
    return (found[0]["delivery_day"], found[0]["method"]) if found else None


def nearest_to_tomorrow(queries: MarketQueries) -> list[dict[str, Any]]:
    """The methods that have a forecast for tomorrow, else for the nearest day that has one."""
    return queries.rows(
        f"""
        SELECT DISTINCT delivery_day, method FROM forecasts WHERE market = $market AND {NOT_RETIRED}
        AND delivery_day = (
            SELECT coalesce(min(delivery_day) FILTER (delivery_day >= $tomorrow), max(delivery_day))
            FROM forecasts WHERE market = $market AND {NOT_RETIRED}
        ) ORDER BY method
        """,
        tomorrow=queries.market.clock.tomorrow(),
    )


def fallback_cause(queries: MarketQueries, method: str, day: date) -> str | None:
    query = f"SELECT note FROM retrains WHERE {_OF_THE_DAY} AND is_current AND status = 'fallback'"
    return next((row["note"] for row in queries.rows(query, method=method, day=day)), None)


def last_notes(queries: MarketQueries, day: date | None) -> dict[str, str | None]:
    """For each method that has ever run, the note of its retrain of `day`, or else of its newest."""
    rows = queries.rows(
        """
        SELECT method, arg_max(note, delivery_day) FILTER (delivery_day = coalesce($day, delivery_day)) AS note
        FROM retrains WHERE market = $market AND is_current GROUP BY method
        """,
        day=day,
    )
    return {row["method"]: row["note"] for row in rows}


def notices(queries: MarketQueries, method: str, day: date | None) -> list[dict[str, Any]]:
    """Retrains that went wrong on the day shown or later, the shown method's first. Those of one cause are one."""
    return queries.rows(
        f"""
        SELECT delivery_day, status, note, list(method ORDER BY method <> $method, method) AS methods
        FROM retrains
        WHERE market = $market AND is_current AND status <> 'ok' AND {NOT_RETIRED}
            AND (status <> 'skipped' OR method = $default OR $day IS NULL)
            AND delivery_day IN ($day, (
                SELECT max(delivery_day) FROM retrains WHERE market = $market AND delivery_day <= $tomorrow
            ))
        GROUP BY ALL ORDER BY list_contains(methods, $method) DESC, delivery_day, status, note
        """,
        day=day,
        method=method,
        default=queries.market.default_method,
        tomorrow=queries.market.clock.tomorrow(),
    )


def fallbacks(queries: MarketQueries, method: str, first: date, last: date) -> dict[date, str]:
    """The cause of each fallback among the days.

    A day that was forecast early, after the auction before its own, is expected to lack inputs. That is no fallback
    until the run on the morning of its auction is due. A method that failed always is one.
    """
    rows = queries.rows(
        """
        SELECT delivery_day, note FROM retrains WHERE market = $market AND method = $method
            AND is_current AND status = 'fallback' AND delivery_day BETWEEN $first AND $last
            AND (
                delivery_day <= $run_is_due OR timezone($zone, fitted_at)::DATE >= delivery_day - 1
                OR note LIKE 'naive% stands in for %'
            )
        ORDER BY delivery_day
        """,
        method=method,
        first=first,
        last=last,
        zone=queries.market.timezone,
        run_is_due=day_of_latest_run(queries.market),
    )
    return {row["delivery_day"]: row["note"] for row in rows}


def day_of_latest_run(market: Market) -> date:
    """The newest delivery day whose morning run should have started by now."""
    today = market.clock.today()
    return today if now() < market.clock.instant(today, market.run_time) else today + DAY


def method_names(queries: MarketQueries) -> list[str]:
    """Those that have run on the market and are not retired."""
    query = "SELECT method FROM methods WHERE market = $market AND role <> 'retired' ORDER BY method"
    return [row["method"] for row in queries.rows(query)]
