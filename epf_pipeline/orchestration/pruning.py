"""Removes old runs from Dagster's history. Data, retrains and forecasts are not part of it."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import dagster as dg
import sqlalchemy

from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now
from epf_pipeline.orchestration.event_log import BatchingEventLog
from epf_pipeline.orchestration.liveness import fail_dead_runs

_ROOM_TO_WORK = 20_000_000

_FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]


def history_bytes(lake: Lake) -> int:
    return sum(file.stat().st_size for file in lake.dagster_home.rglob("*") if file.is_file())


def make_room(lake: Lake, keep_days: int) -> None:
    """Deleting a run takes a little space. On a full disk, this finds some without writing anything."""
    if shutil.disk_usage(lake.root).free > _ROOM_TO_WORK:
        return
    # Each run's own log; one that a run at work may be writing to is left alone.
    before = (now() - max(timedelta(days=keep_days), timedelta(minutes=10))).timestamp()
    files = [file for file in lake.dagster_home.glob("events/*-*.db*") if file.stat().st_mtime < before]
    # The next day goes on from the newest fitted model, and any other can be fitted again.
    files += [file for folder in lake.root.glob("models/*/*/fitted") for file in sorted(folder.iterdir())[:-1]]
    for file in files:
        file.unlink(missing_ok=True)


def pruning_definitions(lake: Lake, assets: Sequence[dg.AssetSpec]) -> dg.Definitions:
    @dg.op
    def delete_old_runs(context: dg.OpExecutionContext) -> None:
        days = read_config(lake).keep_runs_days
        count = prune_runs(lake, context.instance, assets, days, own_run=context.run.run_id)
        context.log.info(f"Runs deleted: {count}. Those of the last {days} days are kept.")

    @dg.job(
        description="Deletes the runs that are older than keep_runs_days in epf.toml. Data and forecasts stay.",
        executor_def=dg.in_process_executor,
    )
    def prune_history() -> None:
        delete_old_runs()

    nightly = dg.ScheduleDefinition(
        name="prune_history_nightly",
        job=prune_history,
        cron_schedule="20 3 * * *",
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    return dg.Definitions(jobs=[prune_history], schedules=[nightly])


def prune_runs(
    lake: Lake, instance: dg.DagsterInstance, assets: Sequence[dg.AssetSpec], keep_days: int, own_run: str = ""
) -> int:
    """Deletes the runs that finished more than `keep_days` ago; returns how many."""
    fail_dead_runs(lake, instance)
    run_ids = instance.get_run_ids(dg.RunsFilter(statuses=_FINISHED, updated_before=now() - timedelta(days=keep_days)))
    if run_ids:
        _remember_partitions(instance, assets)
    for run_id in run_ids:
        instance.delete_run(run_id)
    if isinstance(log := instance.event_log_storage, BatchingEventLog):
        working = set(instance.get_run_ids(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))) - {own_run}
        _give_space_back(log, run_ids, shrink=not working)
    return len(run_ids)


def _remember_partitions(instance: dg.DagsterInstance, assets: Sequence[dg.AssetSpec]) -> None:
    """Asking for their status fills Dagster's cache, which goes on showing the days after their events are gone."""
    for spec in assets:
        if spec.partitions_def is not None and instance.has_asset_key(spec.key):
            instance.get_status_by_partition(spec.key, [], spec.partitions_def)


def _give_space_back(log: BatchingEventLog, run_ids: Sequence[str], shrink: bool) -> None:
    """SQLite keeps the files of deleted runs, and the space of deleted rows."""
    for run_id in run_ids:
        shard = Path(log.path_for_shard(run_id))
        for file in shard.parent.glob(f"{shard.name}*"):
            file.unlink()
    with log.index_connection() as connection:
        connection.exec_driver_sql("DELETE FROM asset_event_tags WHERE event_id NOT IN (SELECT id FROM event_logs)")
    if shrink:  # it locks the file, and could make a run wait. Without it, new events fill the freed space.
        # It needs room for a copy, which a full disk lacks.
        with suppress(sqlalchemy.exc.OperationalError), log.index_connection() as connection:
            connection.exec_driver_sql("VACUUM")
