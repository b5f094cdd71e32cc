"""Asset checks. None blocks the run: a doubtful forecast with a warning is worth more than none."""

from collections.abc import Mapping, Sequence
from datetime import date

import dagster as dg

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.monitoring import health
from epf_pipeline.chain.monitoring.alerts import alert
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.orchestration.resources import Step

DESCRIPTIONS = {
    "deliveries_accepted": "Every download worked and every file in the inbox was read.",
    "complete_days": "Every day between the first and the last price has a price for each of its hours.",
    "plausible_prices": "Every price lies within the market's plausible_range.",
    "no_failure": "The method ran on every day that has enough history.",
    "no_fallback": "No forecast was made from stand-in data, without a member, or by a simpler method.",
    "every_hour": "Every day that was not skipped has a forecast for each of its 23, 24 or 25 hours.",
    "in_time": "A scheduled market has the forecast that is due, and issued it before gate closure.",
    "no_drift": "The default method's recent error and bias are in line with the months before.",
}


def specs(asset: dg.AssetKey, *names: str) -> list[dg.AssetCheckSpec]:
    return [dg.AssetCheckSpec(name, asset=asset, description=DESCRIPTIONS[name]) for name in names]


def result(name: str, findings: Sequence[str], error: bool = False) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not findings,
        severity=dg.AssetCheckSeverity.ERROR if error else dg.AssetCheckSeverity.WARN,
        description="; ".join(findings) or None,
    )


def _on_days(finding: str, days: Sequence[date]) -> list[str]:
    return [f"{finding} on {len(days)} day{'s' * (len(days) > 1)}: {health.spans(days)}"] if days else []


def of_hourly(step: Step) -> list[dg.AssetCheckResult]:
    market, hours = step.market, observations(step.lake, step.market)
    low, high = market.plausible_range
    outside = f"prices outside {low:g} to {high:g} {market.unit}"
    return [
        result("complete_days", _on_days(f"{market.target} is incomplete", health.incomplete_days(market, hours))),
        result("plausible_prices", _on_days(outside, health.implausible_days(market, hours))),
    ]


def of_model(name: str, retrains: Mapping[date, Retrain]) -> list[dg.AssetCheckResult]:
    def findings(days: list[date], what: str) -> list[str]:
        return [f"{text} (last: {retrains[days[-1]].note})" for text in _on_days(f"{name} {what}", days)]

    # An empty fingerprint marks a failure, also where a simpler method then stood in.
    failed = sorted(day for day, retrain in retrains.items() if not retrain.fingerprint)
    fell_back = sorted(day for day, retrain in retrains.items() if retrain.status == "fallback")
    return [
        result("no_failure", findings(failed, "failed"), error=True),
        result("no_fallback", findings(fell_back, "fell back")),
    ]


def of_forecasts(step: Step, first: date, last: date, daily: bool) -> list[dg.AssetCheckResult]:
    short = health.days_short_of_hours(step.lake, step.market, first, last)
    # A backfill of old days is not to blame for today's deadline, but the check still shows it.
    late = step.market.scheduled and health.lateness(
        step.lake, step.market, last if daily else health.due_day(step.market)
    )
    return [
        result("every_hour", _on_days("hours lack a forecast", short), error=True),
        result("in_time", [late] if late else []),
    ]


def of_metrics(step: Step, last: date, daily: bool) -> list[dg.AssetCheckResult]:
    if daily and step.market.scheduled:
        state = health.market_health(step.lake, step.market)
        alert(
            step.lake,
            step.market.name,
            state.problems + [w for w in state.warnings if w.startswith(f"fallback on {last}")],
        )
    return [result("no_drift", health.recent_drift(step.lake, step.market, last))]
