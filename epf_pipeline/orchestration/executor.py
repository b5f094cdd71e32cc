"""Where a run's steps execute: in its own process, or on Celery workers if a broker is configured."""

import os
from typing import Any

import dagster as dg

from epf_pipeline.orchestration.home import BROKER_VARIABLE, uses_celery

ON_THIS_MACHINE = {"execution": {"config": {"use_workers": False}}}
"""The daily run's configuration: workers that are busy with a backfill must not hold it up."""


def celery_settings() -> dict[str, Any]:
    """Read from the environment when needed, so that a password never enters a run's stored configuration."""
    broker = os.environ[BROKER_VARIABLE]
    return {"broker": broker, "backend": broker, "config_source": {"worker_prefetch_multiplier": 1}}


@dg.executor(name="epf", config_schema={"use_workers": dg.Field(bool, default_value=True)})
def chain_executor(context: dg.InitExecutorContext) -> dg.Executor:
    # A process per step would cost seconds each; a long step spreads its days over the cores by itself.
    executor, settings = dg.in_process_executor, {}
    if context.executor_config["use_workers"] and uses_celery():
        from dagster_celery import celery_executor

        executor, settings = celery_executor, celery_settings()
    create = executor.executor_creation_fn
    assert create is not None
    return create(context._replace(executor_config={"retries": {"enabled": {}}} | settings))
