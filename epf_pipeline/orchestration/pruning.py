"""Removes old runs from Dagster's history. Data, retrains and forecasts are not part of it."""

from datetime import timedelta
from pathlib import Path

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log.schema import AssetEventTagsTable, SqlEventLogStorageTable

from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now
from epf_pipeline.orchestration.event_log import BatchingEventLog
from epf_pipeline.orchestration.instance import history_error, open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.orchestration.liveness import fail_dead_runs

_FINISHED = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE, dg.DagsterRunStatus.CANCELED]


def history_bytes(lake: Lake) -> int:
    return sum(file.stat().st_size for file in lake.dagster_home.rglob("*") if file.is_file())


def prune_runs(lake: Lake, keep_days: int) -> int:
    """Deletes the runs that finished more than `keep_days` ago; returns how many."""
    try:
        with open_instance(lake) as instance:
            fail_dead_runs(lake, instance)
            old = dg.RunsFilter(statuses=_FINISHED, updated_before=now() - timedelta(days=keep_days))
            run_ids = instance.get_run_ids(old)
            if run_ids:
                _remember_partitions(lake, instance)
            for run_id in run_ids:
                instance.delete_run(run_id)
            if isinstance(log := instance.event_log_storage, BatchingEventLog):
                _give_space_back(log, list(run_ids))
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise history_error(lake, error) from None
    return len(run_ids)


def _remember_partitions(lake: Lake, instance: dg.DagsterInstance) -> None:
    """Asking for their status fills Dagster's cache, which goes on showing the days after their events are gone."""
    for spec in lake_definitions(lake).resolve_all_asset_specs():
        if spec.partitions_def is not None and instance.has_asset_key(spec.key):
            instance.get_status_by_partition(spec.key, [], spec.partitions_def)


def _give_space_back(log: BatchingEventLog, run_ids: list[str]) -> None:
    """SQLite keeps the files of deleted runs, and the space of deleted rows."""
    for run_id in run_ids:
        shard = Path(log.path_for_shard(run_id))
        for file in shard.parent.glob(f"{shard.name}*"):
            file.unlink()
    with log.index_connection() as connection:
        events = sqlalchemy.select(SqlEventLogStorageTable.c.id)
        connection.execute(AssetEventTagsTable.delete().where(AssetEventTagsTable.c.event_id.not_in(events)))
    with log.index_connection() as connection:
        connection.exec_driver_sql("VACUUM")
