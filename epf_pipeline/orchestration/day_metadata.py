"""Per-day metadata, which the web UI lists and plots over time."""

import uuid
from collections.abc import Mapping
from datetime import date
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd
from dagster._core.events import DagsterEventBatchMetadata
from dagster._core.execution.context.metadata_logging import AssetMetadataHandle, OutputMetadataAccumulator

from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.market import Market
from epf_pipeline.orchestration.resources import run_days

ByDay = Mapping[date, Mapping[str, Any]]


def of_retrains(market: Market, retrains: Mapping[date, Retrain], actual: pd.Series) -> ByDay:
    hours = Rows(market, [retrains[day] for day in sorted(retrains)], {60: actual}).forecasts().to_pandas()
    mae = (hours["forecast"] - hours["actual"]).abs().groupby(hours["delivery_day"]).mean().dropna().to_dict()
    by_day = {}
    for day, retrain in retrains.items():
        facts: dict[str, Any] = {"status": f"{retrain.status}: {retrain.note}" if retrain.note else retrain.status}
        if retrain.hourly is not None:
            facts |= {"window": f"{retrain.train_start} to {retrain.train_end}", "fit_seconds": retrain.fit_seconds}
        by_day[day] = facts | ({"mae": float(mae[day])} if day in mae else {})
    return by_day


def of_forecasts(retrains: Mapping[date, Retrain]) -> ByDay:
    return {
        day: {"method": retrain.method, "status": retrain.status, "mean_forecast": float(np.mean(retrain.hourly))}
        for day, retrain in retrains.items()
        if retrain.hourly is not None
    }


def of_metrics(daily: pd.DataFrame) -> ByDay:
    by_day: dict[date, dict[str, float]] = {}
    for day, method, mae in zip(daily["delivery_day"], daily["method"], daily["mae"], strict=True):
        by_day.setdefault(day, {})[f"mae/{method}"] = float(mae)
    return by_day


def record(context: dg.AssetExecutionContext, key: dg.AssetKey, by_day: ByDay) -> None:
    """Attaches metadata to the run's own days, and marks any other day, or other asset, as materialised too."""
    first, last = run_days(context)
    step = context.get_step_execution_context()
    own = {day for day in by_day if first <= day <= last} if key == context.asset_key else set()
    # `context.add_asset_metadata` copies all earlier days' metadata on each call, which is quadratic.
    attached = dict(step._metadata_accumulator.per_output_metadata)
    for day in own:
        attached[AssetMetadataHandle(asset_key=key, partition_key=day.isoformat())] = by_day[day]
    step._metadata_accumulator = OutputMetadataAccumulator(per_output_metadata=attached)
    # `context.log_event` would store these one by one, at twenty times the cost.
    others, batch = sorted(by_day.keys() - own), str(uuid.uuid4())
    for day in others:
        dg.DagsterEvent.asset_materialization(
            step,
            dg.AssetMaterialization(key, partition=day.isoformat(), metadata=by_day[day]),
            DagsterEventBatchMetadata(batch, day == others[-1]),
        )
