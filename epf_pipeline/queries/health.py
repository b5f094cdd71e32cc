"""What `epf status`, the asset checks, the webhook and the server say about a market."""

import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.observations import SET_ASIDE
from epf_pipeline.lake.warehouse import lack_of_room, overdue_marker
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.forecasts import choices, due_day, newest_choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.wording import listed

RECENT_DAYS, EARLIER_DAYS = 14, 91
_DRIFT_RATIO = 2.0
_BIAS_SHARE = 0.6
_OVERDUE_DAYS = 2
_FALLBACK_DAYS = 7
"""How long a fallback is worth a warning."""


@dataclass(frozen=True)
class Health:
    problems: list[str]
    """Each makes a scheduled market unhealthy."""
    warnings: list[str]
    fallbacks: dict[date, str] = field(default_factory=dict)
    """Those of the warnings, by day."""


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


def lateness(queries: MarketQueries, day: date) -> str:
    """Why there is no forecast for `day` in time; empty if there is."""
    market = queries.market
    (facts,) = queries.rows(
        """
        SELECT
            (SELECT min(fitted_at) FROM retrains WHERE market = $market) AS first_run,
            (
                SELECT bool_and(provisional) FROM issued WHERE market = $market AND method = $method
                    AND days_ahead = 1 AND (delivery_day = $day OR (delivery_day > $day AND NOT provisional))
            ) AS only_early,
            bool_or(status IN ('ok', 'fallback')) AS made,
            any_value(note) FILTER (delivery_day = $day) AS note
        FROM retrains WHERE market = $market AND method = $method AND is_current AND delivery_day >= $day
        """,
        day=day,
        method=market.default_method,
    )
    name, gate = market.name, f"{market.gate_closure:%H:%M}"
    start = f"Keep the schedule {name}_daily running, or run `epf run {name}` each day before {gate}"
    if not facts["made"]:
        return f"no {market.default_method} forecast for {day}" + (
            f": {facts['note']}" if facts["note"] else f". {start}"
        )
    # A market that was set up after that morning's run was due has missed no deadline.
    if (
        facts["only_early"] is False
        or market.auction_is_open(day)
        or facts["first_run"] > market.clock.instant(day - DAY, market.run_time)
    ):
        return ""
    if facts["only_early"]:
        return f"the forecast for {day} was issued the day before its auction, and not on that morning. {start}"
    return f"the {market.default_method} forecast for {day} was made after gate closure. {start}"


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


def recent_drift(queries: MarketQueries, day: date) -> list[str]:
    daily = queries.frame(
        """
        SELECT mae, bias FROM daily_metrics
        WHERE market = $market AND method = $method AND delivery_day BETWEEN $first AND $day ORDER BY delivery_day
        """,
        method=queries.market.default_method,
        first=day - 2 * EARLIER_DAYS * DAY,
        day=day,
    )
    return drift(daily)


@dataclass(frozen=True)
class StaleDays:
    """Stored days that a run would not give today."""

    in_scores: bool
    count: int
    first: date
    last: date
    methods: list[str]
    mend: str

    def __str__(self) -> str:
        days = f"{self.count:,} day{'s' * (self.count > 1)} of {', '.join(self.methods)}"
        span = f"{self.first} to {self.last}" if self.first < self.last else str(self.first)
        state = (
            "made by earlier code, and still scored"
            if self.in_scores
            else "stale, made under other settings or from other data, and in no score"
        )
        return f"{days} ({span}) {'are' if self.count > 1 else 'is'} {state}"


def stale_days(queries: MarketQueries) -> list[StaleDays]:
    """Those that are in no score first. A method that is gone from `epf.toml` cannot be refitted, only retired."""
    name = queries.market.name
    rows = queries.rows(
        """
        SELECT cause = 'release' AS in_scores, CASE WHEN role = 'gone' THEN method END AS gone,
            count(DISTINCT delivery_day) AS count, min(delivery_day) AS first, max(delivery_day) AS last,
            list(DISTINCT method ORDER BY method) AS methods
        FROM stale_days JOIN methods USING (market, method)
        WHERE market = $market AND role <> 'retired' AND NOT (role = 'gone' AND cause = 'release')
        GROUP BY ALL ORDER BY in_scores, gone NULLS FIRST
        """
    )
    found = []
    for row in rows:
        # A run that reaches tomorrow also refits the evening's day after it.
        first, last = (str(min(row[end], queries.market.clock.tomorrow())) for end in ("first", "last"))
        refit = ["run", name, "--start", first, "--end", last, "--methods", ",".join(row["methods"])]
        gone = row.pop("gone")
        found.append(StaleDays(**row, mend=shlex.join(["epf", *(["retire", name, gone] if gone else refit)])))
    return found


def lake_health(lake: Lake, markets: Collection[str]) -> Health:
    """What concerns no single market. `markets` are those of `epf.toml`."""
    problems: list[str] = []
    warnings = [lack_of_room(lake)]
    if unlisted := sorted({folder.name for folder in lake.root.glob("models/*")} - set(map(slug, markets))):
        # To drop one market is a choice. To have none left is more likely an accident.
        lost = f"the lake has forecasts for {listed(unlisted)}, which {lake.config_file.name} does not list"
        (warnings if markets else problems).append(f"{lost}. To use them, restore it or add [markets.{unlisted[0]}]")
    if overdue_marker(lake).exists():
        problems.append("the warehouse could not be written, so it is read from the lake's files. Free some disk space")
    return Health(problems, [warning for warning in warnings if warning])


def market_health(queries: MarketQueries) -> Health:
    """Deadlines count only for a market that is scheduled."""
    market, due = queries.market, due_day(queries.market)
    problems, complete = [], _complete_days(queries)
    if market.scheduled:
        problems.append(lateness(queries, due))
        newest = max(complete, default=date.max)
        if newest < due - (market.spec(market.target).lag + _OVERDUE_DAYS) * DAY:
            problems.append(f"{market.target} ends on {newest}; see why with `epf fetch {market.name}`")
    shown = newest_choice(queries, method=market.default_method)
    day = shown.delivery_day if shown else due
    problems += _failures(queries, day) + recent_drift(queries, day)

    recent = choices(queries, day - (_FALLBACK_DAYS - 1) * DAY, day, market.default_method)
    fallbacks = {each.made_for: f"fallback on {each.made_for}: {each.fell_back}" for each in recent if each.fell_back}
    warnings = list(fallbacks.values())
    if set_aside := _placeholder_days(queries):
        warnings.append(placeholder_warning(market, set_aside))
    span = set(days_between(min(complete), max(complete))) if complete else set()
    if gaps := [each for each in span - set_aside if not complete.get(each)]:
        warnings.append(f"{len(gaps)} days lack {market.target} values: {spans(gaps)}")
    warnings += [f"{days}. Mend: `{days.mend}`" for days in stale_days(queries)]
    return Health([problem for problem in problems if problem], warnings, fallbacks)


def placeholder_warning(market: Market, days: Collection[date]) -> str:
    return (
        f"{market.target} on {spans(days)} has values that look like placeholders, such as a whole day of one "
        f"negative price, so they were set aside. If they are real, set `real_days = [{max(days)}]` under "
        f"[markets.{market.name}.series.{market.target}] in epf.toml"
    )


def _placeholder_days(queries: MarketQueries) -> set[date]:
    rows = queries.rows(
        "SELECT delivery_day FROM observations WHERE market = $market AND series = $series AND quality IN $set_aside",
        series=queries.market.target,
        set_aside=list(SET_ASIDE),
    )
    return {row["delivery_day"] for row in rows}


def _complete_days(queries: MarketQueries) -> dict[date, bool]:
    """For each day with a value of the target, whether every hour has one."""
    rows = queries.rows(
        """
        SELECT delivery_day, count(value) = date_diff(
            'hour', timezone($zone, delivery_day::TIMESTAMP), timezone($zone, (delivery_day + 1)::TIMESTAMP)
        ) AS complete
        FROM observations WHERE market = $market AND series = $series AND value IS NOT NULL GROUP BY delivery_day
        """,
        zone=queries.market.timezone,
        series=queries.market.target,
    )
    return {row["delivery_day"]: row["complete"] for row in rows}


def _failures(queries: MarketQueries, day: date) -> list[str]:
    """Of the methods of the daily run. A failure that left an earlier result in place counts until that is refitted."""
    rows = queries.rows(
        """
        SELECT method, concat_ws('; ', note, outlook_note) AS note FROM retrains JOIN methods USING (market, method)
        WHERE market = $market AND delivery_day = $day AND in_daily_run AND role <> 'retired'
        QUALIFY 1 = row_number() OVER (PARTITION BY method ORDER BY fitted_at DESC) AND failed
            AND (is_current OR method IN (SELECT method FROM stale_days WHERE market = $market AND delivery_day = $day))
        ORDER BY method
        """,
        day=day,
    )
    return [f"{row['method']} failed on {day}: {row['note']}" for row in rows]
