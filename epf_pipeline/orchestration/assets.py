"""A market's chain as assets: raw -> hourly -> features -> model/<method> -> forecasts -> metrics -> warehouse.

Assets name their inputs with `deps` and read them from the lake. A look-back partition mapping would make
Dagster widen every backfill by the training window, so the window is per-day metadata instead.
"""

import os
import re
from collections.abc import Sequence
from datetime import date, timedelta
from importlib.metadata import version
from typing import Any

import dagster as dg

from epf_pipeline.chain import features as features_step
from epf_pipeline.chain import forecasts as forecasts_step
from epf_pipeline.chain import metrics as metrics_step
from epf_pipeline.chain.daily import Morning, last_day_to_forecast
from epf_pipeline.chain.ingest.collect import Collected, collect, has_arrived, late_series, simulate_auction
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.models import CATCH_UP_DAYS, ModelUpdate
from epf_pipeline.chain.refresh import market_queries, refresh_market
from epf_pipeline.chain.staleness import up_to_date_methods
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.lake.lake import slug
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.registry import built_in_methods
from epf_pipeline.orchestration import checks
from epf_pipeline.orchestration.home import SERVER_PORT, SERVER_VARIABLE
from epf_pipeline.orchestration.metadata import data as data_metadata
from epf_pipeline.orchestration.metadata import days as day_metadata
from epf_pipeline.orchestration.metadata import results as result_metadata
from epf_pipeline.orchestration.resources import (
    CATCH_UP_TAG,
    EVENING_TAG,
    FORCE_TAG,
    WAIT_TAG,
    LakeResource,
    Step,
    days_ahead,
    partition_days,
    run_days,
    tagged,
)
from epf_pipeline.report.page import write_report
from epf_pipeline.sources.weather.reduction import REDUCTION_VERSION

_RELEASE = version("epf_pipeline")
_NOT_IN_USE = "Optional, and not in use: nothing waits for it. "
_SCORED_LATE_DAYS = 3
_SHORTEST_DAY_MINUTES = 23 * 60
_EVENING_PATIENCE = 6
"""The evening has no gate to meet, so it waits for the auction's results this many times as long as the morning."""


def model_key(market: Market, method: str) -> dg.AssetKey:
    return dg.AssetKey([market.name, "model", slug(method)])


def _as_markdown(text: str) -> str:
    """The UI reads a description as Markdown, in which a user's text could hold a link or an image."""
    return re.sub(r"([\\`*\[\]<>])", r"\\\1", text)


def _declared(market: Market, name: str, deps: Sequence[str | dg.AssetKey], *check_names: str) -> dict[str, Any]:
    key = dg.AssetKey([market.name, name])
    return {
        "key": key,
        "deps": [dg.AssetKey([market.name, dep]) if isinstance(dep, str) else dep for dep in deps],
        "group_name": market.name,
        "check_specs": checks.specs(key, *check_names),
    }


def _daily(days: dg.DailyPartitionsDefinition) -> dict[str, Any]:
    return {"partitions_def": days, "backfill_policy": dg.BackfillPolicy.single_run()}


def data_assets(market: Market) -> list[dg.AssetsDefinition]:
    origin = "The simulation" if market.simulated else "Downloads, imports and the inbox folder"

    @dg.asset(
        **_declared(market, "raw", [], "deliveries_accepted"),
        description=f"{_as_markdown(market.label)}. {origin}, kept byte for byte. "
        "The daily run issues tomorrow's default forecast from here, before it waits for anything.",
        code_version=_RELEASE,
    )
    def raw(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            collected = _collected(context, step)
            shown = data_metadata.of_raw(step)
        return dg.MaterializeResult(
            metadata={"new_deliveries": collected.deliveries} | shown,
            check_results=[checks.result("deliveries_accepted", collected.refused + collected.download_errors)],
        )

    @dg.asset(
        **_declared(market, "hourly", ["raw"], "complete_days", "plausible_prices"),
        description="Every series by the hour in UTC: overlaps settled, short gaps repaired and marked.",
        code_version=_RELEASE,
        kinds={"parquet"},
    )
    def hourly(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            changed = clean_market(step.lake, step.market)
            results = checks.of_hourly(step)
            shown = data_metadata.of_hourly(step)
        return dg.MaterializeResult(metadata={"changed": changed} | shown, check_results=results)

    @dg.asset(
        **_declared(market, "weather", ["raw"]),
        description=f"The weather of {len(market.places)} places, reduced to a few series with issue times.",
        code_version=str(REDUCTION_VERSION),
        kinds={"parquet"},
    )
    def weather(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            changed = update_weather(step.lake, step.market)
            shown = data_metadata.of_weather(step)
        return dg.MaterializeResult(metadata={"changed": changed, "places": len(step.market.places)} | shown)

    @dg.asset(
        **_declared(market, "features", ["hourly", *(["weather"] if market.places else [])]),
        description="A row per delivery day with the newest day of each series that was known at its auction.",
        code_version=str(features_step.VERSION),
        kinds={"parquet"},
    )
    def features(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            table = features_step.update_features(step.lake, step.market)
        return dg.MaterializeResult(metadata=data_metadata.of_features(step.market, table))

    return [raw, hourly, *([weather] if market.places else []), features]


def _collected(context: dg.AssetExecutionContext, step: Step) -> Collected:
    lake, market, day = step.lake, step.market, step.market.clock.tomorrow()
    if tagged(context, EVENING_TAG):
        collected = collect(lake, step.config, market)
        if market.simulated:
            simulate_auction(lake, market)
        if market.spec(market.target).lag == 1 and not has_arrived(lake, market, day):
            _wait(context, market, _EVENING_PATIENCE * market.retries, [market.target], collected)
        return collected
    has_default = market.default_method in _methods_of(context, step)
    if not (
        tagged(context, CATCH_UP_TAG) and has_default and run_days(context)[1] == day and market.auction_is_open(day)
    ):
        return collect(lake, step.config, market)
    morning = Morning(lake, step.config, market, context.run.run_id, days_ahead(context, market))
    collected = morning.from_the_newest_data()
    if tagged(context, WAIT_TAG) and morning.can_wait() and (late := late_series(lake, market, day)):
        _wait(context, market, market.retries, late, collected)
    return collected.then(morning.from_all_data())


def _wait(context: dg.AssetExecutionContext, market: Market, retries: int, late: list[str], so_far: Collected) -> None:
    """Has Dagster start the step again later, unless that has been done often enough."""
    if context.retry_number < retries:
        causes = "; ".join([f"{', '.join(late)} not in yet", *so_far.refused, *so_far.download_errors])
        context.log.warning(f"{causes}. Trying again in {market.retry_seconds:g} s.")
        raise dg.RetryRequested(retries, market.retry_seconds)


def _methods_of(context: dg.AssetExecutionContext, step: Step) -> list[str]:
    """The methods whose model assets are part of the run."""
    selected = context.job_def.asset_layer.selected_asset_keys
    return [name for name in (*built_in_methods(), *step.config.methods) if model_key(step.market, name) in selected]


def _last_day(context: dg.AssetExecutionContext, step: Step) -> date:
    last = run_days(context)[1]
    if tagged(context, CATCH_UP_TAG):
        return last_day_to_forecast(step.lake, step.market, last, days_ahead(context, step.market))
    return last


def model_asset(
    market: Market, days: dg.DailyPartitionsDefinition, name: str, entry: Entry, in_use: bool
) -> dg.AssetsDefinition:
    key = model_key(market, name)

    @dg.asset(
        key=key,
        deps=[[market.name, "features"], *(model_key(market, member) for member in entry.method.member_names)],
        group_name=market.name if in_use else f"{market.name}_other_methods",
        check_specs=checks.specs(key, "no_failure", "no_fallback"),
        description=("" if in_use else _NOT_IN_USE) + _as_markdown(entry.summary),
        kinds=set() if in_use else {"optional"},
        code_version=entry.method.code_version,
        metadata={"method": name, "parameters": entry.method.model_dump(mode="json")},
        **_daily(days),
    )
    def model(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        (first, last), marked_from = run_days(context), partition_days(context)[0]
        with lake.step(market.name) as step:
            run_id = context.run.run_id
            update = ModelUpdate(step.lake, step.config, step.market, run_id, days_ahead(context, step.market))
            if tagged(context, FORCE_TAG):
                update.update(name, first, last, force=True)
            # Earlier days are computed in the same go, since they share fits with the run's own.
            since = update.read_from(name, first, _methods_of(context, step))
            if tagged(context, CATCH_UP_TAG):
                since = min(since, update.catch_up_from(name, first))
            update.update(name, since, _last_day(context, step))
            actual = forecasts_step.actuals(step.lake, step.market)
        own = {day: retrain for day, retrain in update.updated[name].retrains.items() if first <= day <= last}
        marked = {day: retrain for day, retrain in own.items() if day >= marked_from}
        for method, updated in update.updated.items():
            new = updated.retrains if method == name else {day: updated.retrains[day] for day in updated.refitted}
            shown = {day: retrain for day, retrain in new.items() if retrain.run_id == run_id and day <= last}
            shown |= marked if method == name else {}
            day_metadata.record(context, model_key(market, method), day_metadata.of_retrains(market, shown, actual))
        context.log.info(f"{name}: refitted {len(update.updated[name].refitted)} days")
        return dg.MaterializeResult(check_results=checks.of_model(name, own, update.updated[name].failures))

    return model


def _first_day_scored(context: dg.AssetExecutionContext, step: Step) -> date:
    """A price that arrives late, or is revised, changes the score of a day shortly before those that it refits."""
    (first, last), since = run_days(context), partition_days(context)[0]
    if tagged(context, CATCH_UP_TAG):
        return first - _SCORED_LATE_DAYS * DAY
    for method in _methods_of(context, step) if first < since else ():
        retrains = current_retrains(step.lake, step.market.name, method, first, last, points_only=True)
        since = min([since, *(day for day, retrain in retrains.items() if retrain.run_id == context.run.run_id)])
    return max(first, since - _SCORED_LATE_DAYS * DAY)


def _freshness(market: Market) -> dg.FreshnessPolicy | None:
    """Due between midnight and gate closure, so that the run after yesterday's auction does not count."""
    if not market.scheduled:
        return None
    hour, minute = market.gate_closure.hour, market.gate_closure.minute
    since_midnight = timedelta(minutes=min(max(60 * hour + minute, 1), _SHORTEST_DAY_MINUTES))
    return dg.FreshnessPolicy.cron(f"{minute} {hour} * * *", since_midnight, market.timezone)


def _report_address(market: Market) -> str:
    server = os.environ.get(SERVER_VARIABLE) or f"http://127.0.0.1:{SERVER_PORT}"
    return f"{server.rstrip('/')}/markets/{market.name}"


def result_assets(
    market: Market, days: dg.DailyPartitionsDefinition, methods: Sequence[str]
) -> list[dg.AssetsDefinition]:
    @dg.asset(
        **_declared(market, "forecasts", [model_key(market, name) for name in methods], "every_hour", "in_time"),
        description="Every method's forecasts on the real hours, with quantiles and quarter-hours. "
        "Before gate closure, tomorrow's are also issued.",
        code_version=str(forecasts_step.VERSION),
        freshness_policy=_freshness(market),
        kinds={"parquet"},
        **_daily(days),
    )
    def forecasts(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        first, last = run_days(context)
        with lake.step(market.name) as step:
            methods, newest = _methods_of(context, step), _last_day(context, step)
            if newest >= step.market.clock.tomorrow():
                # Without a model in the run, whatever is stored and up to date is issued.
                issuing = methods or up_to_date_methods(step.lake, step.config, step.market, newest)
                issue_forecasts(step.lake, step.market, issuing, newest)
            refresh_market(step.lake, step.config, step.market, force=True)
            since = first - CATCH_UP_DAYS * DAY if tagged(context, CATCH_UP_TAG) else first
            made = current_retrains(step.lake, market.name, step.market.default_method, since, last, points_only=True)
            with market_queries(step.lake, step.market) as queries:
                results = checks.of_forecasts(step, queries, methods, first, last, daily=tagged(context, CATCH_UP_TAG))
                forecast = result_metadata.of_forecast(queries)
        marked_from = partition_days(context)[0]
        shown = {day: row for day, row in made.items() if day >= marked_from or row.run_id == context.run.run_id}
        day_metadata.record(context, context.asset_key, day_metadata.of_forecasts(step.market, shown), forecast)
        return dg.MaterializeResult(check_results=results)

    @dg.asset(
        **_declared(market, "metrics", ["forecasts"], "no_drift", "nothing_stale"),
        description="Daily errors and battery profit of every method. A day is scored once its prices arrive.",
        code_version=str(metrics_step.VERSION),
        kinds={"parquet"},
        **_daily(days),
    )
    def metrics(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        last = run_days(context)[1]
        with lake.step(market.name) as step:
            metrics_step.update_metrics(step.lake, step.market)
            shown = metrics_step.read_metrics(step.lake, market.name, _first_day_scored(context, step), last)
            with market_queries(step.lake, step.market) as queries:
                results = checks.of_metrics(step, queries, last, daily=tagged(context, CATCH_UP_TAG))
                ranking = result_metadata.of_leaderboard(queries)
        day_metadata.record(context, context.asset_key, day_metadata.of_metrics(step.market, shown), ranking)
        return dg.MaterializeResult(check_results=results)

    @dg.asset(
        **_declared(market, "warehouse", ["metrics"]),
        description="warehouse.duckdb: a read-only snapshot of the lake, for SQL.",
        code_version=_RELEASE,
        kinds={"duckdb"},
    )
    def warehouse(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            publish(step.lake)
        return dg.MaterializeResult(metadata={"megabytes": round(step.lake.warehouse_file.stat().st_size / 1e6, 1)})

    @dg.asset(
        **_declared(market, "report", ["warehouse"]),
        description="One self-contained HTML page: the next forecast, the track record and the state of the data.",
        # Part of the definition and not of a run, since the server's port is known only once the UI starts.
        metadata={"open": dg.MetadataValue.url(_report_address(market))},
        code_version=_RELEASE,
    )
    def report(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            page = write_report(step.lake, step.market)
        return dg.MaterializeResult(metadata={"page": dg.MetadataValue.path(page.relative_to(step.lake.root))})

    return [forecasts, metrics, warehouse, report]
