"""Stored forecasts: which one to show, and what went wrong in making it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.market import NOT_RETIRED, MarketQueries


@dataclass(frozen=True)
class Choice:
    """The forecast that a reader gets for a day, from the view `outlook_choices`."""

    delivery_day: date
    method: str
    days_ahead: int
    made_for: date
    changed: bool
    """The settings or the data have changed since it was made."""
    overdue: str
    """Which newer outlook should have taken its place by now, if any."""
    fell_back: str
    stands_in: str

    @property
    def stale(self) -> bool:
        return self.changed or bool(self.overdue)

    @property
    def fallback(self) -> bool:
        return bool(self.fell_back or self.stands_in)

    @property
    def note(self) -> str:
        notes = (
            self.changed and "stale: the settings or the data have changed since it was made",
            self.overdue and f"stale: {self.overdue}",
            self.fell_back and f"fallback on {self.made_for}: {self.fell_back}",
            self.stands_in and f"fallback: {self.stands_in}",
        )
        return "; ".join(note for note in notes if note)


def choices(
    queries: MarketQueries, first: date, last: date, method: str | None = None, made_for: date | None = None
) -> list[Choice]:
    """For each day that has a forecast, the best one; of one `method` or of the outlook `made_for` a day, if given.

    The view cannot see the clock. So here a newer outlook falls due at its gate, and what the evening lacked
    counts as a fallback once the morning's run should have made it good.
    """
    market, due, morning = queries.market, due_day(queries.market), day_of_latest_run(queries.market)
    rows = queries.rows(
        """
        SELECT *, bool_or(stale AND method = $default) OVER (PARTITION BY delivery_day) AS default_is_stale
        FROM outlook_choices
        WHERE market = $market AND delivery_day BETWEEN $first AND $last AND made_for = coalesce($made_for, made_for)
            AND if($method IS NULL, preference IS NOT NULL, method = $method)
        QUALIFY 1 = row_number() OVER (
            PARTITION BY delivery_day ORDER BY if($method IS NULL, preference, 0), stale, days_ahead
        ) ORDER BY delivery_day
        """,
        first=first,
        last=last,
        method=method,
        made_for=made_for,
        default=market.default_method,
    )
    found = []
    for row in rows:
        own, renewal, overdue, stands_in = row["made_for"], min(row["delivery_day"], due), "", ""
        if made_for is None and own < renewal:
            overdue = f"it is from the outlook of {own}, and that of {renewal} is missing"
            overdue += " or stale" * row["default_is_stale"]
        if method is None and row["method"] != market.default_method:
            lack = "'s forecast is stale" if row["default_is_stale"] else " has no forecast as fresh"
            stands_in = f"{market.default_method}{lack}, so this is {row['method']}'s"
        fell_back = row["note"] if row["fell_back"] or (row["status"] == "fallback" and own <= morning) else ""
        day, ahead = row["delivery_day"], row["days_ahead"]
        found.append(Choice(day, row["method"], ahead, own, row["stale"], overdue, fell_back, stands_in))
    return found


def newest_choice(queries: MarketQueries, day: date | None = None, method: str | None = None) -> Choice | None:
    """Of the newest day up to tomorrow that has had its own run, or as it was forecast for the auction of `day`."""
    if day is not None:
        return next(iter(choices(queries, day, day, method, made_for=day)), None)
    (row,) = queries.rows(
        f"""
        SELECT max(delivery_day) AS day FROM retrains
        WHERE market = $market AND is_current AND status IN ('ok', 'fallback') AND delivery_day <= $tomorrow
            AND if($method IS NULL, {NOT_RETIRED}, method = $method)
        """,
        method=method,
        tomorrow=queries.market.clock.tomorrow(),
    )
    return next(iter(choices(queries, row["day"], row["day"], method)), None) if row["day"] else None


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


def due_day(market: Market) -> date:
    """The newest delivery day whose forecast must exist by now: tomorrow once its gate has closed."""
    tomorrow = market.clock.tomorrow()
    return tomorrow - DAY if market.auction_is_open(tomorrow) else tomorrow


def day_of_latest_run(market: Market) -> date:
    """The newest delivery day whose morning run should have started by now."""
    today = market.clock.today()
    return today if now() < market.clock.instant(today, market.run_time) else today + DAY


def method_names(queries: MarketQueries) -> list[str]:
    """Those that have run on the market and are not retired."""
    query = "SELECT method FROM methods WHERE market = $market AND role <> 'retired' ORDER BY method"
    return [row["method"] for row in queries.rows(query)]
