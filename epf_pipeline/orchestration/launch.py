"""Runs a market's job from the command line, on the lake's own instance."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg
import sqlalchemy

from epf_pipeline.chain.monitoring.alerts import alert
from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.instance import history_error, open_instance, uses_celery
from epf_pipeline.orchestration.jobs import command_line_job
from epf_pipeline.orchestration.liveness import alive, fail_dead_runs
from epf_pipeline.orchestration.resources import CATCH_UP_TAG, DAYS_AHEAD_TAG, FORCE_TAG
from epf_pipeline.orchestration.watchdog import failure_message
from epf_pipeline.progress import progress_bar

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class Finished:
    run_id: str
    errors: list[str]
    """The findings of failed checks that are errors."""
    warnings: list[str]


def run_chain(
    lake: Lake,
    market: str,
    methods: Sequence[str],
    first: date,
    last: date,
    force: bool = False,
    catch_up: bool = False,
    days_ahead: int | None = None,
) -> Finished:
    tags = {"dagster/asset_partition_range_start": str(first), "dagster/asset_partition_range_end": str(last)}
    tags |= {tag: "true" for tag, on in ((FORCE_TAG, force), (CATCH_UP_TAG, catch_up)) if on}
    tags |= {DAYS_AHEAD_TAG: str(days_ahead)} if days_ahead else {}
    arguments = str(lake.root), market, tuple(methods)
    try:
        with open_instance(lake) as instance:
            fail_dead_runs(lake, instance)
            run_id = _execute(lake, instance, arguments, tags, on_workers=uses_celery() and not catch_up)
            run = instance.get_run_by_id(run_id)
            if run is None or not run.is_success:
                message = failure_message(instance, run_id)
                alert(lake, market, [message])
                raise EpfError(message)
            entries = instance.all_logs(run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise history_error(lake, error) from None
    finished = Finished(run_id, [], [])
    for check in (entry.get_dagster_event().asset_check_evaluation_data for entry in entries):
        if not check.passed:
            is_error = check.severity == dg.AssetCheckSeverity.ERROR
            (finished.errors if is_error else finished.warnings).append(str(check.description))
    return finished


def _execute(
    lake: Lake,
    instance: dg.DagsterInstance,
    arguments: tuple[Any, ...],
    tags: dict[str, str],
    on_workers: bool,
) -> str:
    if on_workers:
        recipe = dg.build_reconstructable_job(command_line_job.__module__, command_line_job.__name__, arguments)
        with dg.execute_job(recipe, instance, run_config=_QUIET, tags=tags) as result:
            return result.run_id
    run_id, job = str(uuid.uuid4()), command_line_job(*arguments)
    with alive(lake, run_id), progress_bar("steps", len(job.nodes)) as advance:
        done = dg.DagsterEventType.STEP_SUCCESS
        instance.add_event_listener(run_id, lambda event: advance(event.dagster_event_type == done))
        job.execute_in_process(_QUIET, instance, tags=tags, run_id=run_id, raise_on_error=False)
    return run_id
