"""Where a run's steps execute: in its own process, or on Celery workers if a broker is configured."""

import os
from typing import Any

import dagster as dg
from dagster._core.execution.retries import RetryMode
from dagster._core.executor.in_process import InProcessExecutor

from epf_pipeline.orchestration.instance import BROKER_VARIABLE, uses_celery

ON_THIS_MACHINE = {"execution": {"config": {"use_workers": False}}}
"""The daily run's configuration: workers that are busy with a backfill must not hold it up."""


def celery_settings() -> dict[str, Any]:
    """Read from the environment when needed, so that a password never enters a run's stored configuration."""
    broker = os.environ[BROKER_VARIABLE]
    return {"broker": broker, "backend": broker, "config_source": {"worker_prefetch_multiplier": 1}}


@dg.executor(name="epf", config_schema={"use_workers": dg.Field(bool, default_value=True)})
def chain_executor(context: dg.InitExecutorContext) -> dg.Executor:
    if context.executor_config["use_workers"] and uses_celery():
        from dagster_celery.executor import CeleryExecutor

        return CeleryExecutor(retries=RetryMode.ENABLED, **celery_settings())
    # A process per step would cost seconds each; a long step spreads its days over the cores by itself.
    return InProcessExecutor(retries=RetryMode.ENABLED)
