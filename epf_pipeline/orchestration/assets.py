"""A market's chain as assets: raw -> hourly -> features -> model/<method> -> forecasts -> metrics -> warehouse.

Assets name their inputs with `deps` and read them from the lake. A look-back partition mapping would make
Dagster widen every backfill by the training window, so the window is per-day metadata instead.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from importlib.metadata import version
from typing import Any

import dagster as dg

from epf_pipeline.chain import features as features_step
from epf_pipeline.chain import forecasts as forecasts_step
from epf_pipeline.chain import metrics as metrics_step
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.models import CATCH_UP_DAYS, Updated
from epf_pipeline.chain.morning import DataIsLateError, Run
from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.lake.retrains import Retrain, current_retrains
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import Entry
from epf_pipeline.orchestration import checks, freshness
from epf_pipeline.orchestration.home import SERVER_PORT, SERVER_VARIABLE
from epf_pipeline.orchestration.metadata import data as data_metadata
from epf_pipeline.orchestration.metadata import days as day_metadata
from epf_pipeline.orchestration.metadata import results as result_metadata
from epf_pipeline.orchestration.resources import LakeResource, model_key, partition_days
from epf_pipeline.queries import accuracy
from epf_pipeline.queries.health import spans
from epf_pipeline.report.page import write_report
from epf_pipeline.sources.weather.reduction import REDUCTION_VERSION

_RELEASE = version("epf_pipeline")
_NOT_IN_USE = "Optional, and not in use: nothing waits for it. "
_GREY = "\n\nIt is grey until every day since the first is backfilled, which is no fault. Red is a fault."
_UNSCORED = "No day is scored yet. That takes a forecast, and the day's prices."
_SCORED_LATE_DAYS = 3

Work = Callable[[dg.AssetExecutionContext, Run], dg.MaterializeResult | Iterator[dg.MaterializeResult]]


def _as_markdown(text: str) -> str:
    """The UI reads a description as Markdown, in which a user's text could hold a link or an image."""
    return re.sub(r"([\\`*\[\]<>])", r"\\\1", text)


def _asset(
    market: Market, deps: Sequence[str | dg.AssetKey], *check_names: str, **declared: Any
) -> Callable[[Work], dg.AssetsDefinition]:
    """Declares an asset under its function's name, and with its docstring as the description."""

    def declare(work: Work) -> dg.AssetsDefinition:
        def step(context: dg.AssetExecutionContext, epf_lake: LakeResource) -> Iterator[dg.MaterializeResult]:
            with epf_lake.run(context, market.name) as run:
                result = work(context, run)
                yield from [result] if isinstance(result, dg.MaterializeResult) else result

        named: dict[str, Any] = {"key": dg.AssetKey([market.name, work.__name__]), "group_name": market.name}
        named |= {"description": work.__doc__, "code_version": _RELEASE} | declared
        if "partitions_def" in declared:
            named["backfill_policy"] = dg.BackfillPolicy.single_run()
            named["description"] += _GREY
        upstream = [dg.AssetKey([market.name, dep]) if isinstance(dep, str) else dep for dep in deps]
        return dg.asset(deps=upstream, check_specs=checks.specs(named["key"], *check_names), **named)(step)

    return declare


def _issue_default(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
    if issued := run.issue_default():
        freshness.mark_issued(context, run)
    return dg.MaterializeResult(metadata={"issued": issued})


def morning_assets(market: Market) -> list[dg.AssetsDefinition]:
    """The short cut to the gate. Nothing depends on it; its priority puts it before the steps of the chain."""
    ahead = {"dagster/priority": "1"}

    @_asset(market, [], "deliveries_accepted", op_tags=ahead)
    def newest_data(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """Only in the morning's run: the days that tomorrow's forecast needs, downloaded for two minutes at most."""
        collected = run.download_newest()
        accepted = checks.result("deliveries_accepted", collected.refused)  # `raw` repeats a download that failed
        return dg.MaterializeResult(metadata={"new_deliveries": collected.deliveries}, check_results=[accepted])

    @_asset(market, ["newest_data"], op_tags=ahead)
    def first_issue(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """Only in the morning's run: tomorrow's default forecast, issued before anything is waited for."""
        return _issue_default(context, run)

    @_asset(market, ["first_issue", "raw"], op_tags=ahead)
    def second_issue(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """Only in the morning's run: tomorrow's default forecast again, if late or older data has changed it."""
        return _issue_default(context, run)

    return [newest_data, first_issue, second_issue]


def data_assets(market: Market) -> list[dg.AssetsDefinition]:
    origin = "The simulation" if market.simulated else "Downloads, imports and the inbox folder"
    about = f"{_as_markdown(market.label)}. {origin}, kept byte for byte. The daily runs wait here for late data."

    @_asset(market, [], "deliveries_accepted", description=about)
    def raw(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        try:
            collected = run.download(context.retry_number)
        except DataIsLateError as late:
            raise dg.RetryRequested(context.retry_number + 1, run.market.retry_seconds) from late
        return dg.MaterializeResult(
            metadata={"new_deliveries": collected.deliveries} | data_metadata.of_raw(run),
            check_results=[checks.result("deliveries_accepted", collected.refused + collected.download_errors)],
        )

    @_asset(market, ["raw"], "complete_days", "plausible_prices", kinds={"parquet"})
    def hourly(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """Every series by the hour in UTC: overlaps settled, short gaps repaired and marked."""
        shown = {"changed": clean_market(run.lake, run.market)} | data_metadata.of_hourly(run)
        return dg.MaterializeResult(metadata=shown, check_results=checks.of_hourly(run))

    @_asset(market, ["raw"], code_version=str(REDUCTION_VERSION), kinds={"parquet"})
    def weather(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """The weather of the market's places, reduced to a few series with issue times."""
        shown = {"changed": update_weather(run.lake, run.market), "places": len(run.market.places)}
        return dg.MaterializeResult(metadata=shown | data_metadata.of_weather(run))

    inputs = [hourly, weather] if market.places else [hourly]

    @_asset(market, [each.key for each in inputs], code_version=str(features_step.VERSION), kinds={"parquet"})
    def features(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """A row per delivery day with the newest day of each series that was known at its auction."""
        table = features_step.update_features(run.lake, run.market)
        return dg.MaterializeResult(metadata=data_metadata.of_features(run.market, table))

    return [raw, *inputs, features]


def model_asset(
    market: Market, days: dg.DailyPartitionsDefinition, name: str, entry: Entry, in_use: bool
) -> dg.AssetsDefinition:
    @_asset(
        market,
        ["features", *(model_key(market.name, member) for member in entry.method.member_names)],
        "no_failure",
        "no_fallback",
        key=model_key(market.name, name),
        group_name=market.name if in_use else f"{market.name}_other_methods",
        description=("" if in_use else _NOT_IN_USE) + _as_markdown(entry.summary),
        kinds=set() if in_use else {"optional"},
        code_version=entry.method.code_version,
        metadata={"method": name, "parameters": entry.method.model_dump(mode="json")},
        partitions_def=days,
    )
    def model(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        update, actual = run.fit(name), forecasts_step.actuals(run.lake, run.market)
        own = {day: retrain for day, retrain in update.updated[name].retrains.items() if run.first <= day <= run.last}
        marked_from = partition_days(context)[0]
        marked = {day: retrain for day, retrain in own.items() if day >= marked_from}
        selected = context.job_def.asset_layer.selected_asset_keys
        # No later step of this run would score a method that is only tried.
        is_trial = not in_use or dg.AssetKey([market.name, "forecasts"]) not in selected
        for method, updated in update.updated.items():
            new = updated.retrains if method == name else {day: updated.retrains[day] for day in updated.refitted}
            shown = {day: retrain for day, retrain in new.items() if retrain.run_id == run.run_id and day <= run.last}
            by_day = day_metadata.of_retrains(market, shown | (marked if method == name else {}), actual)
            if method != name:
                day_metadata.mark(context, model_key(market.name, method), by_day)
            else:
                standing = _end_trial(context, run, name) if is_trial else {}
                day_metadata.record(context, day_metadata.with_newest(by_day, standing), is_last_step=is_trial)
        context.log.info(_work_done(name, update.updated[name]))
        return dg.MaterializeResult(check_results=checks.of_model(name, own, update.updated[name].failures))

    return model


def _work_done(name: str, updated: Updated) -> str:
    rows = updated.retrains
    fitted = sum(rows[day].hourly is not None for day in updated.refitted)
    done = f"{name}: refitted {fitted} of {len(rows)} days"
    if skipped := [day for day, retrain in rows.items() if retrain.status == "skipped"]:
        done += f", and skipped {len(skipped)} ({spans(skipped)}): {rows[max(skipped)].note}"
    return done


def _end_trial(context: dg.AssetExecutionContext, run: Run, name: str) -> dict[str, Any]:
    """Puts the method on the leaderboard and in the report; returns its standing, for its own page."""
    with market_queries(run.lake, run.market) as queries:
        ranking = result_metadata.of_leaderboard(queries)
        standing = next((row["standing"] for row in accuracy.leaderboard(queries) if row["method"] == name), _UNSCORED)
    write_report(run.lake, run.market)
    scores = day_metadata.of_metrics(
        run.market, metrics_step.read_metrics(run.lake, run.market.name, run.first, run.last)
    )
    day_metadata.mark(context, dg.AssetKey([run.market.name, "metrics"]), day_metadata.with_newest(scores, ranking))
    context.log.info(f"{name}: {standing}")
    return {"standing": standing}


def _scores_to_mark(context: dg.AssetExecutionContext, run: Run) -> day_metadata.ByDay:
    """The scored days that the UI lacks, and those that a refit, or a late or revised price, may have changed."""
    since = partition_days(context)[0]
    for method in run.methods if run.first < since else ():
        retrains = current_retrains(run.lake, run.market.name, method, run.first, run.last, points_only=True)
        since = min([since, *(day for day, retrain in retrains.items() if retrain.run_id == run.run_id)])
    daily = metrics_step.read_metrics(run.lake, run.market.name, _earliest_day(run), run.last)
    scores = day_metadata.of_metrics(run.market, daily)
    lacking = day_metadata.not_shown(context.instance, context.asset_key, context.assets_def.partitions_def, scores)
    return {day: facts for day, facts in scores.items() if day in lacking or day >= since - _SCORED_LATE_DAYS * DAY}


def _earliest_day(run: Run) -> date:
    return run.first - CATCH_UP_DAYS * DAY if run.options.catch_up else run.first


def _forecasts_made(run: Run) -> dict[date, Retrain]:
    """Of each day the default method's forecast, or else another of the run's."""
    made: dict[date, Retrain] = {}
    for method in dict.fromkeys([run.market.default_method, *(run.methods or run.market.methods)]):
        stored = current_retrains(run.lake, run.market.name, method, _earliest_day(run), run.last, points_only=True)
        made = {day: retrain for day, retrain in stored.items() if retrain.hourly is not None} | made
        if made.keys() >= set(days_between(run.first, run.last)):
            break
    return made


def _report_address(market: Market) -> str:
    server = os.environ.get(SERVER_VARIABLE) or f"http://127.0.0.1:{SERVER_PORT}"
    return f"{server.rstrip('/')}/markets/{market.name}"


def result_assets(
    market: Market, days: dg.DailyPartitionsDefinition, methods: Sequence[str]
) -> list[dg.AssetsDefinition]:
    models = [model_key(market.name, name) for name in methods]
    daily: dict[str, Any] = {"partitions_def": days, "kinds": {"parquet"}}

    @_asset(market, models, "every_hour", "in_time", code_version=str(forecasts_step.VERSION), **daily)
    def forecasts(context: dg.AssetExecutionContext, run: Run) -> Iterator[dg.MaterializeResult]:
        """Every method's forecasts, with quantiles and quarter-hours. Before gate closure, tomorrow's are issued."""
        run.issue()
        with market_queries(run.lake, run.market) as queries:
            results, newest = checks.of_forecasts(run, queries), result_metadata.of_forecast(queries)
            is_issued = freshness.was_issued(queries, run.market.clock.tomorrow())
        marked_from, made = partition_days(context)[0], _forecasts_made(run)
        shown = {day: row for day, row in made.items() if day >= marked_from or row.run_id == run.run_id}
        day_metadata.record(context, {**day_metadata.of_forecasts(run.market, shown), **newest})
        yield dg.MaterializeResult(check_results=results)
        # The asset's page shows the last event, so after a backfill of past days the newest day is marked again.
        day_metadata.mark(context, context.asset_key, {day: facts for day, facts in newest.items() if day > run.last})
        if is_issued:
            freshness.mark_issued(context, run)

    @_asset(market, ["forecasts"], "no_drift", "nothing_stale", code_version=str(metrics_step.VERSION), **daily)
    def metrics(context: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """Daily errors and battery profit of every method. A day is scored once its prices arrive."""
        metrics_step.update_metrics(run.lake, run.market)
        with market_queries(run.lake, run.market) as queries:
            results, ranking = checks.of_metrics(run, queries), result_metadata.of_leaderboard(queries)
        day_metadata.record(context, day_metadata.with_newest(_scores_to_mark(context, run), ranking))
        return dg.MaterializeResult(check_results=results)

    @_asset(market, ["metrics"], kinds={"duckdb"})
    def warehouse(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """warehouse.duckdb: a read-only snapshot of the lake, for SQL."""
        publish(run.lake)
        return dg.MaterializeResult(metadata={"megabytes": round(run.lake.warehouse_file.stat().st_size / 1e6, 1)})

    # The link is part of the definition and not of a run, since the server's port is known only once the UI starts.
    @_asset(market, ["warehouse"], metadata={"open": dg.MetadataValue.url(_report_address(market))})
    def report(_: dg.AssetExecutionContext, run: Run) -> dg.MaterializeResult:
        """One self-contained HTML page: the next forecast, the track record and the state of the data."""
        page = write_report(run.lake, run.market)
        return dg.MaterializeResult(metadata={"page": dg.MetadataValue.path(page.relative_to(run.lake.root))})

    return [forecasts, metrics, warehouse, report]
