"""A market's chain as assets: raw -> hourly -> features -> model/<method> -> forecasts -> metrics -> warehouse.

Assets name their inputs with `deps` and read them from the lake. A look-back partition mapping would make
Dagster widen every backfill by the training window, so the window is per-day metadata instead.
"""

from collections.abc import Sequence
from datetime import timedelta
from importlib.metadata import version
from typing import Any

import dagster as dg

from epf_pipeline.chain import features as features_step
from epf_pipeline.chain import forecasts as forecasts_step
from epf_pipeline.chain import metrics as metrics_step
from epf_pipeline.chain.ingest.collect import Collected, collect, known_days, late_series
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.models import CATCH_UP_DAYS, ModelUpdate
from epf_pipeline.lake.lake import slug
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import Entry
from epf_pipeline.orchestration import checks, day_metadata
from epf_pipeline.orchestration.resources import CATCH_UP_TAG, FORCE_TAG, WAIT_TAG, LakeResource, Step, run_days, tagged
from epf_pipeline.report.page import write_report

_RELEASE = version("epf_pipeline")
_TIME_TO_FORECAST = timedelta(minutes=20)


def model_key(market: Market, method: str) -> dg.AssetKey:
    return dg.AssetKey([market.name, "model", slug(method)])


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
        description=f"{market.label}. {origin}, kept byte for byte.",
        code_version=_RELEASE,
    )
    def raw(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            collected = collect(step.lake, step.config, step.market)
            if tagged(context, WAIT_TAG):
                _wait_if_late(context, step, collected)
        return dg.MaterializeResult(
            metadata={"new_deliveries": collected.deliveries},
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
            known = known_days(step.lake, step.market)
        days = "{} to {}".format(*known) if known else "none"
        return dg.MaterializeResult(metadata={"changed": changed, "days": days}, check_results=results)

    @dg.asset(
        **_declared(market, "features", ["hourly"]),
        description="A row per delivery day with the newest day of each series that was known at its auction.",
        code_version=str(features_step.VERSION),
        kinds={"parquet"},
    )
    def features(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            table = features_step.update_features(step.lake, step.market)
        lags = {table.target_name: table.target.lag} | {name: series.lag for name, series in table.inputs.items()}
        return dg.MaterializeResult(metadata={"dagster/row_count": len(table), "lag_in_days": lags})

    return [raw, hourly, features]


def _wait_if_late(context: dg.AssetExecutionContext, step: Step, collected: Collected) -> None:
    market, day = step.market, step.market.clock.tomorrow()
    in_time = now() + timedelta(seconds=market.retry_seconds) + _TIME_TO_FORECAST < market.gate(day)
    if context.retry_number < market.retries and in_time and (late := late_series(step.lake, market, day)):
        causes = "; ".join([f"{', '.join(late)} not in yet", *collected.download_errors])
        context.log.warning(f"{causes}. Trying again in {market.retry_seconds:g} s.")
        raise dg.RetryRequested(market.retries, market.retry_seconds)


def model_asset(
    market: Market, days: dg.DailyPartitionsDefinition, name: str, entry: Entry, in_use: bool
) -> dg.AssetsDefinition:
    key = model_key(market, name)

    @dg.asset(
        key=key,
        deps=[[market.name, "features"], *(model_key(market, member) for member in entry.method.member_names)],
        group_name=market.name if in_use else f"{market.name}_other_methods",
        check_specs=checks.specs(key, "no_failure", "no_fallback"),
        description=entry.summary,
        code_version=entry.method.code_version,
        metadata={"method": name, "parameters": entry.method.model_dump(mode="json")},
        **_daily(days),
    )
    def model(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        first, last = run_days(context)
        with lake.step(market.name) as step:
            update = ModelUpdate(step.lake, step.config, step.market, context.run.run_id)
            if tagged(context, FORCE_TAG):
                update.update(name, first, last, force=True)
            # Earlier days are computed in the same go, since they share fits with the run's own.
            selected = context.job_def.asset_layer.selected_asset_keys
            since = update.read_from(
                name, first, [m for m in update.registry.entries if model_key(market, m) in selected]
            )
            if tagged(context, CATCH_UP_TAG):
                since = min(since, update.catch_up_from(name, first))
            own = {day: retrain for day, retrain in update.update(name, since, last).retrains.items() if day >= first}
            actual = forecasts_step.actuals(step.lake, step.market)
        for method, updated in update.updated.items():
            shown = {day: updated.retrains[day] for day in updated.refitted} | (own if method == name else {})
            day_metadata.record(context, model_key(market, method), day_metadata.of_retrains(market, shown, actual))
        context.log.info(f"{name}: refitted {len(update.updated[name].refitted)} days")
        return dg.MaterializeResult(check_results=checks.of_model(name, own))

    return model


def result_assets(
    market: Market, days: dg.DailyPartitionsDefinition, methods: Sequence[str]
) -> list[dg.AssetsDefinition]:
    @dg.asset(
        **_declared(market, "forecasts", [model_key(market, name) for name in methods], "every_hour", "in_time"),
        description="Every method's forecasts on the real hours, with quantiles and quarter-hours. "
        "Before gate closure, tomorrow's are also issued.",
        code_version=str(forecasts_step.VERSION),
        kinds={"parquet"},
        **_daily(days),
    )
    def forecasts(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        first, last = run_days(context)
        with lake.step(market.name) as step:
            issue_forecasts(step.lake, step.market)
            forecasts_step.update_forecasts(step.lake, step.market)
            since = first - CATCH_UP_DAYS * DAY if tagged(context, CATCH_UP_TAG) else first
            made = current_retrains(step.lake, market.name, step.market.default_method, since, last)
            results = checks.of_forecasts(step, first, last, daily=tagged(context, CATCH_UP_TAG))
        shown = {day: retrain for day, retrain in made.items() if day >= first or retrain.run_id == context.run.run_id}
        day_metadata.record(context, context.asset_key, day_metadata.of_forecasts(shown))
        return dg.MaterializeResult(check_results=results)

    @dg.asset(
        **_declared(market, "metrics", ["forecasts"], "no_drift"),
        description="Daily errors and battery profit of every method. A day is scored once its prices arrive.",
        code_version=str(metrics_step.VERSION),
        kinds={"parquet"},
        **_daily(days),
    )
    def metrics(context: dg.AssetExecutionContext, lake: LakeResource) -> dg.MaterializeResult:
        first, last = run_days(context)
        with lake.step(market.name) as step:
            rescored = metrics_step.update_metrics(step.lake, step.market)
            daily = metrics_step.read_metrics(step.lake, market.name, min([first, *rescored]), max([last, *rescored]))
            results = checks.of_metrics(step, last, daily=tagged(context, CATCH_UP_TAG))
        shown = daily[daily["delivery_day"].between(first, last) | daily["delivery_day"].isin(rescored)]
        day_metadata.record(context, context.asset_key, day_metadata.of_metrics(shown))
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
        code_version=_RELEASE,
    )
    def report(lake: LakeResource) -> dg.MaterializeResult:
        with lake.step(market.name) as step:
            page = write_report(step.lake, step.market)
        return dg.MaterializeResult(metadata={"page": dg.MetadataValue.path(page.relative_to(step.lake.root))})

    return [forecasts, metrics, warehouse, report]
