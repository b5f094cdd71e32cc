"""Dagster's run history: what a run adds to it, and how it is kept within bounds."""

import multiprocessing
import re
from datetime import UTC, date, datetime, timedelta

import dagster as dg
import time_machine

from epf_pipeline.engine import runner
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, query
from epf_pipeline_tests.simulated import demo_series

APRIL = date(2024, 4, 1)
BACKFILL = "run", "home", "--start", APRIL, "--end", LAST


def marked_by_the_last_run(lake, *key):
    with open_instance(lake) as instance:
        (run,) = instance.get_runs(limit=1)
        records = instance.fetch_materializations(dg.AssetKey(["home", *key]), limit=1000).records
    return sorted(date.fromisoformat(record.partition_key) for record in records if record.run_id == run.run_id)


def test_a_repeat_marks_only_the_days_that_changed_or_that_the_ui_lacks(lake, epf):
    add_prices(lake, methods=["naive_day"])
    assert epf(*BACKFILL).code == 0
    assert marked_by_the_last_run(lake, "model", "naive_day") == days_between(APRIL, LAST)

    repeat = epf(*BACKFILL)
    assert repeat.out.split("\n")[2].split()[:3] == ["naive_day", "30", "0"]
    assert marked_by_the_last_run(lake, "model", "naive_day") == [LAST]
    assert marked_by_the_last_run(lake, "forecasts") == [LAST]

    prices, revised = demo_series(FIRST, LAST)["price"], date(2024, 4, 10)
    prices["2024-04-10 12:00"] += 50
    add_prices(lake, prices)
    assert epf(*BACKFILL).code == 0
    assert marked_by_the_last_run(lake, "model", "naive_day") == [revised + DAY, LAST]
    assert marked_by_the_last_run(lake, "forecasts") == [revised + DAY, LAST]
    assert {revised, revised + DAY} < set(marked_by_the_last_run(lake, "metrics")) < set(days_between(APRIL, LAST))

    assert epf(*BACKFILL, "--methods", "naive_day,naive_week").code == 0
    assert marked_by_the_last_run(lake, "model", "naive_week") == days_between(APRIL, LAST)


def test_days_that_never_show_do_not_make_a_repeat_mark_the_others_again(lake, epf):
    add_prices(lake, methods=["naive_day"])
    for marked in (days_between(FIRST + DAY, FIRST + 3 * DAY), [FIRST + 3 * DAY]):
        assert epf("run", "home", "--start", FIRST, "--end", FIRST + 3 * DAY).code == 0
        assert marked_by_the_last_run(lake, "model", "naive_day") == marked


def test_pruning_deletes_old_runs_and_keeps_their_days_and_forecasts(lake, epf):
    add_prices(lake)
    with time_machine.travel(datetime(2024, 6, 1, tzinfo=UTC)):
        assert epf(*BACKFILL).code == 0
    assert epf("run", "home", "--start", LAST, "--end", LAST).code == 0

    assert "Runs deleted: 1." in epf("prune").out

    assert query(lake, "SELECT count(*) FROM retrains") == [(60,)]
    spec = next(s for s in lake_definitions(lake).resolve_all_asset_specs() if s.key.path[-1] == "naive_day")
    with open_instance(lake) as instance:
        assert len(instance.get_runs()) == 1
        status = instance.get_status_by_partition(spec.key, [str(APRIL)], spec.partitions_def)
    assert status[str(APRIL)].value == "MATERIALIZED"
    assert len(list((lake.dagster_home / "events").glob("*.db"))) == 2


def test_the_nightly_job_keeps_runs_for_as_long_as_the_settings_say(lake, epf):
    add_prices(lake, methods=["naive_day"])
    with time_machine.travel(datetime.now(UTC) - timedelta(days=10)):
        assert epf("run", "home", "--start", LAST, "--end", LAST).code == 0
    definitions, settings = lake_definitions(lake), lake.config_file.read_text()
    job = definitions.resolve_job_def(definitions.resolve_schedule_def("prune_history_nightly").job_name)
    for days, runs in ((11, 1), (9, 0)):
        lake.config_file.write_text(f"keep_runs_days = {days}\n{settings}")
        with open_instance(lake) as instance:
            assert job.execute_in_process(instance=instance).success
            assert instance.get_runs_count(dg.RunsFilter(job_name="home_chain")) == runs


def test_a_long_step_logs_its_progress_and_leaves_no_worker_behind(lake, epf, monkeypatch):
    add_prices(lake, methods=["naive_day"])
    monkeypatch.setenv("EPF_WORKERS", "2")
    monkeypatch.setattr(runner, "_SECONDS_WORTH_A_POOL", 0)
    monkeypatch.setattr("epf_pipeline.progress._SECONDS_BETWEEN_LINES", 0.2)
    before = set(multiprocessing.active_children())
    assert epf("run", "home", "--start", "2024-03-01", "--end", LAST).code == 0
    assert set(multiprocessing.active_children()) <= before
    with open_instance(lake) as instance:
        lines = [entry.user_message for entry in instance.all_logs(instance.get_runs()[0].run_id)]
    assert [line for line in lines if re.match(r"naive_day: \d+ of 61 days done", line)]
