"""Per-day metadata, which the web UI lists and plots over time."""

import uuid
from collections.abc import Mapping
from datetime import date
from typing import Any, SupportsFloat

import dagster as dg
import numpy as np
import pandas as pd
from dagster._core.events import DagsterEventBatchMetadata
from dagster._core.execution.context.metadata_logging import AssetMetadataHandle, OutputMetadataAccumulator

from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.market import Market
from epf_pipeline.orchestration.resources import partition_days

ByDay = Mapping[date, Mapping[str, Any]]


def of_retrains(market: Market, retrains: Mapping[date, Retrain], actual: pd.Series) -> ByDay:
    hours = Rows(market, [retrains[day] for day in sorted(retrains)], {60: actual}).forecasts().to_pandas()
    mae = (hours["forecast"] - hours["actual"]).abs().groupby(hours["delivery_day"]).mean().dropna().to_dict()
    by_day = {}
    for day, retrain in retrains.items():
        facts: dict[str, Any] = {"status": f"{retrain.status}: {retrain.note}" if retrain.note else retrain.status}
        if retrain.hourly is not None:
            facts["window"] = f"{retrain.train_start} to {retrain.train_end}"
            facts["fit_seconds"] = round(retrain.fit_seconds, 3)
        by_day[day] = facts | ({"mae": _rounded(mae[day]), "unit": market.unit} if day in mae else {})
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


def record(
    context: dg.AssetExecutionContext, key: dg.AssetKey, by_day: ByDay, newest: Mapping[str, Any] | None = None
) -> None:
    """Attaches metadata to the run's own days, and marks any other day, or other asset, as materialised too.

    `newest` goes with the run's last day alone, whose event is the one that the asset's page shows.
    """
    first, last = partition_days(context)
    if newest:
        by_day = {**by_day, last: {**newest, **by_day.get(last, {})}}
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
