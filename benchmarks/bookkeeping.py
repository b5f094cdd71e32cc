"""What Dagster spends per asset and day on assets that do nothing: its stock storage against the lake's."""

import os
import tempfile
import time
from datetime import date, timedelta

import dagster as dg

from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import days_between
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.metadata.days import record
from epf_pipeline.orchestration.resources import run_days

FIRST = date(2010, 1, 1)
DAYS = dg.DailyPartitionsDefinition(FIRST.isoformat())


def idle(number: int) -> dg.AssetsDefinition:
    @dg.asset(name=f"model_{number}", partitions_def=DAYS, code_version="1")
    def model(context: dg.AssetExecutionContext) -> None:
        facts = {"status": "ok", "window": "2009-01-01 to 2009-12-31", "fit_seconds": 0.1, "mae": 1.0}
        record(context, context.asset_key, dict.fromkeys(days_between(*run_days(context)), facts))

    return model


def milliseconds(instance: dg.DagsterInstance, assets: int, days: int) -> float:
    last = FIRST + timedelta(days=days - 1)
    tags = {"dagster/asset_partition_range_start": str(FIRST), "dagster/asset_partition_range_end": str(last)}
    quiet = {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}
    started = time.perf_counter()
    dg.materialize([idle(number) for number in range(assets)], quiet, instance, tags=tags)
    return 1000 * (time.perf_counter() - started) / (assets * days)


def main() -> None:
    os.environ.pop("DAGSTER_EVENT_BATCH_SIZE", None)
    with tempfile.TemporaryDirectory() as folder:
        off = {"telemetry": {"enabled": False}}
        with dg.DagsterInstance.local_temp(folder, overrides=off) as instance:
            stock = milliseconds(instance, 1, 4383)
        with open_instance(Lake.open(f"{folder}/lake")) as instance:
            batched = milliseconds(instance, 1, 4383)
    print(f"4,383 days, ms per asset and day: stock {stock:.2f}, batching {batched:.3f}, ratio {stock / batched:.0f}")


if __name__ == "__main__":
    main()
