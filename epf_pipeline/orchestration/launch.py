"""Runs a market's job from the command line, on the lake's own instance."""

import os
import uuid
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import dagster as dg
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin

from epf_pipeline.chain.monitoring.alerts import alert
from epf_pipeline.chain.morning import Options
from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import days_between
from epf_pipeline.orchestration.event_log import BatchingEventLog
from epf_pipeline.orchestration.home import LOCATION, PLAN_RANGES, uses_celery
from epf_pipeline.orchestration.instance import history_faults, open_instance
from epf_pipeline.orchestration.jobs import command_line_job
from epf_pipeline.orchestration.liveness import alive, fail_dead_runs
from epf_pipeline.orchestration.metadata.days import not_shown
from epf_pipeline.orchestration.resources import MARKET_TAG, as_tags, model_key
from epf_pipeline.orchestration.watchdog import failure_message
from epf_pipeline.progress import progress_bar

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class Finished:
    run_id: str
    errors: list[str]
    """The findings of failed checks that are errors."""
    warnings: list[str]


def run_chain(lake: Lake, market: str, methods: Sequence[str], first: date, last: date, options: Options) -> Finished:
    arguments = str(lake.root), market, tuple(methods)
    job = command_line_job(*arguments)
    os.environ.update(PLAN_RANGES)
    with open_instance(lake) as instance, history_faults(lake):
        fail_dead_runs(lake, instance)
        start = first if options.force else _first_day_to_mark(lake, instance, job, methods, first, last)
        tags = as_tags(options.model_copy(update={"first_day": first}) if first < start else options)
        tags |= {"dagster/asset_partition_range_start": str(start), "dagster/asset_partition_range_end": str(last)}
        _file_runs_under_their_job(instance, job)
        run_id = _execute(lake, instance, job, arguments, tags, on_workers=uses_celery() and not options.catch_up)
        run = instance.get_run_by_id(run_id)
        if run is None or not run.is_success:
            message = failure_message(instance, run_id)
            alert(lake, market, [message])
            raise EpfError(message)
        entries = instance.all_logs(run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    finished = Finished(run_id, [], [])
    for check in (entry.get_dagster_event().asset_check_evaluation_data for entry in entries):
        if not check.passed:
            is_error = check.severity == dg.AssetCheckSeverity.ERROR
            (finished.errors if is_error else finished.warnings).append(str(check.description))
    return finished


def _first_day_to_mark(
    lake: Lake, instance: dg.DagsterInstance, job: dg.JobDefinition, methods: Sequence[str], first: date, last: date
) -> date:
    """Dagster stores an event for each asset and day of a run's range, so the range leaves out what it shows already.

    A run that did not succeed may have refitted days without marking them. The next one then marks them all.
    """
    market = job.run_tags[MARKET_TAG]
    before = instance.get_runs(dg.RunsFilter(tags={MARKET_TAG: market}), limit=1)
    if first == last or (before and not before[0].is_success):
        return first
    owed, start = set(days_between(first, last)), last
    for method in methods:
        stored = current_retrains(lake, market, method, first, last, points_only=True)
        owed -= {day for day, retrain in stored.items() if retrain.hourly is None}  # they never show
    for key in (dg.AssetKey([market, "forecasts"]), *(model_key(market, method) for method in methods)):
        start = min([start, *not_shown(instance, key, job.partitions_def, owed)])
    return start


def _file_runs_under_their_job(instance: dg.DagsterInstance, job: dg.JobDefinition) -> None:
    """The UI's timeline and job pages leave out a run that names no code location, and no public call names one."""
    origin = RemoteJobOrigin(RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(LOCATION), "__repository__"), job.name)
    instance.create_run_for_job = partial(instance.create_run_for_job, remote_job_origin=origin)  # type: ignore[method-assign]


def _execute(
    lake: Lake,
    instance: dg.DagsterInstance,
    job: dg.JobDefinition,
    arguments: tuple[Any, ...],
    tags: dict[str, str],
    on_workers: bool,
) -> str:
    if on_workers:
        recipe = dg.build_reconstructable_job(command_line_job.__module__, command_line_job.__name__, arguments)
        with dg.execute_job(recipe, instance, run_config=_QUIET, tags=tags) as result:
            return result.run_id
    run_id = str(uuid.uuid4())
    log = instance.event_log_storage
    held = log.held_open(run_id) if isinstance(log, BatchingEventLog) else nullcontext()
    with alive(lake, run_id), held, progress_bar("steps", len(job.nodes), unit=None) as advance:
        done = dg.DagsterEventType.STEP_SUCCESS
        instance.add_event_listener(run_id, lambda event: advance(event.dagster_event_type == done))
        job.execute_in_process(_QUIET, instance, tags=tags, run_id=run_id, raise_on_error=False)
    return run_id
