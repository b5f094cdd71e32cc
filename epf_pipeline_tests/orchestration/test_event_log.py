"""The batching event log calls Dagster's private methods, so it is held against the stock one."""

import sqlite3
from contextlib import closing

import dagster as dg
import pytest

from epf_pipeline.orchestration.event_log import BatchingEventLog

DAYS = dg.DailyPartitionsDefinition("2024-01-01", end_date="2024-03-01")
RANGE = {"dagster/asset_partition_range_start": "2024-01-03", "dagster/asset_partition_range_end": "2024-01-12"}


@dg.asset(partitions_def=DAYS, code_version="1", check_specs=[dg.AssetCheckSpec("fine", asset="works")])
def works(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    for key in context.partition_keys:
        context.add_asset_metadata({"day": key}, partition_key=key)
    return dg.MaterializeResult(check_results=[dg.AssetCheckResult(passed=True)])


@dg.asset(partitions_def=DAYS, deps=[works], code_version="1")
def fails() -> None:
    raise dg.Failure


def what_dagster_sees(home, storage):
    home.mkdir()
    overrides = {
        "event_log_storage": {
            "module": storage.__module__,
            "class": storage.__name__,
            "config": {"base_dir": str(home)},
        }
    }
    with dg.DagsterInstance.local_temp(str(home), overrides=overrides) as instance:
        run_id = dg.materialize([works, fails], instance=instance, tags=RANGE, raise_on_error=False).run_id
        records = instance.fetch_materializations(works.key, limit=99, ascending=True).records
        newest = instance.get_latest_materialization_event(works.key)
        seen = {
            "log": sorted((str(e.dagster_event_type), str(e.step_key)) for e in instance.all_logs(run_id)),
            "days": [(r.partition_key, r.asset_materialization.metadata["day"].value) for r in records],
            "newest": newest.asset_materialization.partition,
            "status": [
                instance.get_status_by_partition(a.key, DAYS.get_partition_keys(), DAYS) for a in (works, fails)
            ],
            "check": instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(works.key, "fine")).status,
        }
    with closing(sqlite3.connect(home / "index.db")) as index:
        tags = "SELECT partition, key FROM asset_event_tags JOIN event_logs ON event_logs.id = event_id ORDER BY 1, 2"
        return seen | {"tags": index.execute(tags).fetchall()}


@pytest.mark.parametrize("batch_size", [4, 1000])
def test_batching_stores_what_the_stock_event_log_stores(tmp_path, monkeypatch, batch_size):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", str(batch_size))
    stock = what_dagster_sees(tmp_path / "stock", BatchingEventLog.__base__)
    assert len(stock["days"]) == 10
    assert stock["tags"]
    assert what_dagster_sees(tmp_path / "batching", BatchingEventLog) == stock


def test_a_long_range_is_whole_in_the_index_and_short_in_the_runs_log(tmp_path, monkeypatch):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "1000")
    monkeypatch.setitem(RANGE, "dagster/asset_partition_range_end", "2024-02-21")
    stock = what_dagster_sees(tmp_path / "stock", BatchingEventLog.__base__)
    batching = what_dagster_sees(tmp_path / "batching", BatchingEventLog)
    whole, short = stock.pop("log"), batching.pop("log")
    assert len(stock["days"]) == 50
    assert batching == stock
    assert set(short) == set(whole)
    assert len(whole) - len(short) == 3 * 49  # planned for both assets, and materialised for one


def test_the_index_has_pages_that_hold_several_events(tmp_path):
    what_dagster_sees(tmp_path / "home", BatchingEventLog)
    with closing(sqlite3.connect(tmp_path / "home" / "index.db")) as index:
        assert index.execute("PRAGMA page_size").fetchone() == (16_384,)
