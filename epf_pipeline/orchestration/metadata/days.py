"""Per-day metadata, which the web UI lists and plots over time."""

import uuid
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, SupportsFloat

import dagster as dg
import numpy as np
import pandas as pd
from dagster._core.events import DagsterEventBatchMetadata
from dagster._core.execution.context.metadata_logging import AssetMetadataHandle, OutputMetadataAccumulator

from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.clock import days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.orchestration.home import NO_RESULT
from epf_pipeline.orchestration.resources import BACKFILL_TAG, job_name, partition_days

ByDay = Mapping[date, Mapping[str, Any]]


def of_retrains(market: Market, retrains: Mapping[date, Retrain], actual: pd.Series) -> ByDay:
    hours = Rows(market, [retrains[day] for day in sorted(retrains)], {60: actual}).forecasts().to_pandas()
    mae = (hours["forecast"] - hours["actual"]).abs().groupby(hours["delivery_day"]).mean().dropna().to_dict()
    by_day: dict[date, dict[str, Any]] = {}
    for day, retrain in retrains.items():
        status = f"{retrain.status}: {retrain.note}" if retrain.note else retrain.status
        if retrain.hourly is None:
            by_day[day] = {NO_RESULT: status}
            continue
        facts = {"status": status, "window": f"{retrain.train_start} to {retrain.train_end}"}
        scored = {"mae": _rounded(mae[day]), "unit": market.unit} if day in mae else {}
        by_day[day] = facts | {"fit_seconds": round(retrain.fit_seconds, 3)} | scored
    return by_day


def of_forecasts(market: Market, retrains: Mapping[date, Retrain]) -> ByDay:
    return {
        day: {
            "method": retrain.method,
            "status": retrain.status,
            "mean_forecast": _rounded(np.mean(retrain.hourly)),
            "unit": market.unit,
        }
        for day, retrain in retrains.items()
        if retrain.hourly is not None
    }


def of_metrics(market: Market, daily: pd.DataFrame) -> ByDay:
    by_day: dict[date, dict[str, Any]] = {}
    for day, method, mae in zip(daily["delivery_day"], daily["method"], daily["mae"], strict=True):
        by_day.setdefault(day, {"unit": market.unit})[f"mae/{method}"] = _rounded(mae)
    return by_day


def _rounded(value: SupportsFloat) -> float:
    return round(float(value), 2)


def not_shown(
    instance: dg.DagsterInstance, key: dg.AssetKey, partitions: dg.PartitionsDefinition | None, days: Collection[date]
) -> set[date]:
    """Those of the days that the UI does not show as materialised."""
    assert partitions is not None
    shown = instance.get_status_by_partition(key, [str(day) for day in days], partitions) or {}
    return {day for day in days if getattr(shown.get(str(day)), "name", "") != "MATERIALIZED"}


def with_newest(by_day: ByDay, facts: Mapping[str, Any]) -> ByDay:
    """Adds to the last day with a result, whose event is the one that the asset's page shows."""
    last = max((day for day in by_day if NO_RESULT not in by_day[day]), default=None)
    return by_day if last is None else {**by_day, last: {**facts, **by_day[last]}}


def record(context: dg.AssetExecutionContext, by_day: ByDay, is_last_step: bool = False) -> None:
    """Attaches metadata to the run's own days, and marks the earlier ones. An own day without any has no result."""
    key, (first, last) = context.asset_key, partition_days(context)
    # A backfill of a selection of assets holds its later steps back until each of its days is marked.
    needs_all = BACKFILL_TAG in context.run.tags and context.job_name != job_name(key.path[0]) and not is_last_step
    step = context.get_step_execution_context()
    # `context.add_asset_metadata` copies all earlier days' metadata on each call, which is quadratic.
    attached = dict(step._metadata_accumulator.per_output_metadata)
    for day in days_between(first, last):
        facts = by_day.get(day) or {NO_RESULT: "nothing yet"}
        if needs_all and NO_RESULT in facts:
            facts = {"status": facts[NO_RESULT]}
        attached[AssetMetadataHandle(asset_key=key, partition_key=day.isoformat())] = facts
    step._metadata_accumulator = OutputMetadataAccumulator(per_output_metadata=attached)
    mark(context, key, {day: facts for day, facts in by_day.items() if day < first})


def mark(context: dg.AssetExecutionContext, key: dg.AssetKey, by_day: ByDay) -> None:
    """Shows days of any asset as materialised. `context.log_event` would store them at twenty times the cost."""
    days, batch = sorted(day for day in by_day if NO_RESULT not in by_day[day]), str(uuid.uuid4())
    for day in days:
        dg.DagsterEvent.asset_materialization(
            context.get_step_execution_context(),
            dg.AssetMaterialization(key, partition=day.isoformat(), metadata=by_day[day]),
            DagsterEventBatchMetadata(batch, day == days[-1]),
        )
