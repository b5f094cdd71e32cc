"""Asset checks. None blocks the run: a doubtful forecast with a warning is worth more than none."""

from collections.abc import Mapping, Sequence
from datetime import date

import dagster as dg

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.monitoring import findings
from epf_pipeline.chain.monitoring.alerts import alert
from epf_pipeline.chain.morning import Run
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.orchestration.freshness import was_issued
from epf_pipeline.queries import health
from epf_pipeline.queries.forecasts import due_day
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.reasons import words

_EXEMPT = "A new market is exempt until its first morning run is due."
DESCRIPTIONS = {
    "deliveries_accepted": "Every download worked and every file in the inbox was read.",
    "complete_days": "Every day between the first and the last price has a price for each of its hours.",
    "plausible_prices": "Every price lies within the market's plausible_range.",
    "no_failure": "The method ran on every day that has enough history.",
    "no_fallback": "No forecast was made from stand-in data, without a member, or by a simpler method.",
    "every_hour": "Every day that was not skipped has a forecast for each of its 23, 24 or 25 hours.",
    "in_time": "A scheduled market has the forecast that is due, and issued it before gate closure. " + _EXEMPT,
    "no_drift": "The default method's recent error and bias are in line with the months before.",
    "nothing_stale": "Every stored day was made under today's settings, from today's data, by this release.",
}


def specs(asset: dg.AssetKey, *names: str) -> list[dg.AssetCheckSpec]:
    return [dg.AssetCheckSpec(name, asset=asset, description=DESCRIPTIONS[name]) for name in names]


def result(name: str, found: Sequence[str], error: bool = False, remark: str = "") -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not found,
        severity=dg.AssetCheckSeverity.ERROR if error else dg.AssetCheckSeverity.WARN,
        description="; ".join(found) or remark or None,
    )


def _on_days(finding: str, days: Sequence[date]) -> list[str]:
    return [f"{finding} on {len(days)} day{'s' * (len(days) > 1)}: {health.spans(days)}"] if days else []


def of_hourly(run: Run) -> list[dg.AssetCheckResult]:
    market, hours = run.market, observations(run.lake, run.market)
    low, high = market.plausible_range
    outside = f"prices outside {low:g} to {high:g} {market.unit}"
    return [
        result("complete_days", _on_days(f"{market.target} is incomplete", findings.incomplete_days(market, hours))),
        result("plausible_prices", _on_days(outside, findings.implausible_days(market, hours))),
    ]


def of_model(
    name: str, retrains: Mapping[date, Retrain], failures: Mapping[date, Retrain]
) -> list[dg.AssetCheckResult]:
    """`retrains` are the run's own days; `failures` may also be of earlier days that it caught up on."""

    def on_their_days(rows: Mapping[date, Retrain], what: str) -> list[str]:
        return [
            f"{text} (last: {words(rows[max(rows)].reasons or rows[max(rows)].outlook_reasons)})"
            for text in _on_days(f"{name} {what}", sorted(rows))
        ]

    failed = on_their_days(failures, "failed")
    if kept := sum(not row.is_current for row in failures.values()):
        failed[0] += f"; {kept} of them keep the forecast that they had"
    fell_back = {day: retrain for day, retrain in retrains.items() if retrain.status == "fallback"}
    return [result("no_failure", failed, error=True), result("no_fallback", on_their_days(fell_back, "fell back"))]


def of_forecasts(run: Run, queries: MarketQueries) -> list[dg.AssetCheckResult]:
    """Only the run's own methods count, or else the market's: a trial that once failed is no concern of this run."""
    short = findings.days_short_of_hours(run.lake, run.market, run.methods or run.market.methods, run.first, run.last)
    return [result("every_hour", _on_days("hours lack a forecast", short), error=True), _in_time(run, queries)]


def _in_time(run: Run, queries: MarketQueries) -> dg.AssetCheckResult:
    if not run.market.scheduled:
        return result("in_time", [], remark="The market is not scheduled, so it has no deadline.")
    # A backfill of old days is not to blame for today's deadline, but the check still shows it.
    day = run.last if run.options.catch_up else due_day(run.market)
    if late := health.lateness(queries, day):
        return result("in_time", [late])
    if run.market.auction_is_open(day) or was_issued(queries, day):
        return result("in_time", [])
    return result("in_time", [], remark=f"The forecast for {day} was not issued before gate closure. {_EXEMPT}")


def of_metrics(run: Run, queries: MarketQueries) -> list[dg.AssetCheckResult]:
    if run.options.catch_up and run.market.scheduled:
        state = health.market_health(queries)
        fallbacks = [warning for day, warning in state.fallbacks.items() if day == run.last]
        alert(run.lake, run.market.name, state.problems + fallbacks)
    stale = [f"{days}. Mend: `{days.mend}`" for days in health.stale_days(queries)]
    return [result("no_drift", health.recent_drift(queries, run.last)), result("nothing_stale", stale)]
