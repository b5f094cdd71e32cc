"""A backfill on real PostgreSQL and Redis, with two Celery workers."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import dagster as dg
import pytest

from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, contents
from epf_pipeline_tests.processes import epf_command, free_port, needs, run_epf, running, wait_for

PASSWORD = "pa55word"
METHODS = ["naive_day", "empirical", "kalman_weekly", "esn"]


@pytest.fixture
def services(tmp_path, monkeypatch):
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = Path(needs(debian[-1] if debian else shutil.which("initdb"), "PostgreSQL"))
    redis = needs(shutil.which("redis-server"), "Redis")
    port, redis_port = free_port(), free_port()
    with ExitStack() as stack:
        # PostgreSQL refuses to run as root, and its user cannot enter pytest's folders.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        user = {"cwd": folder} | ({"user": "nobody"} if os.geteuid() == 0 else {})
        if "user" in user:
            shutil.chown(folder, "nobody")
        subprocess.run(
            [initdb, "-D", "data", "-U", "epf", "-A", "trust", "-E", "UTF8", "--no-sync"],
            check=True,
            capture_output=True,
            **user,
        )
        postgres = [initdb.with_name("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", folder, "-F"]
        stack.enter_context(running(postgres, tmp_path / "postgres.log", **user))
        options = ["--bind", "127.0.0.1", "--port", str(redis_port), "--save", "", "--requirepass", PASSWORD]
        stack.enter_context(running([redis, *options], tmp_path / "redis.log", cwd=tmp_path))
        for log in ("postgres.log", "redis.log"):
            wait_for(lambda log=log: "ready to accept connections" in (tmp_path / log).read_text().lower(), log)
        monkeypatch.setenv("EPF_POSTGRES_URL", f"postgresql://epf:{PASSWORD}@127.0.0.1:{port}/postgres")
        monkeypatch.setenv("EPF_CELERY_BROKER", f"redis://:{PASSWORD}@127.0.0.1:{redis_port}/0")
        yield


def test_two_workers_give_the_same_forecasts_as_the_embedded_default(lake, tmp_path, services):
    embedded = Lake.open(tmp_path / "embedded")
    for each in (lake, embedded):
        add_prices(each)
    backfill(embedded, METHODS, FIRST, LAST)

    logs = [tmp_path / "one.log", tmp_path / "two.log"]
    with running(epf_command(lake.root, "worker"), logs[0]), running(epf_command(lake.root, "worker"), logs[1]):
        wait_for(lambda: all("[queues]" in log.read_text() for log in logs), "the workers")
        finished = run_epf(lake.root, "run", "home", "--start", FIRST, "--end", LAST, "--methods", ",".join(METHODS))

    assert contents(lake) == contents(embedded)
    with open_instance(lake) as instance:
        assert type(instance.event_log_storage).__name__ == "PostgresEventLogStorage"
        assert len(instance.get_materialized_partitions(dg.AssetKey(["home", "model", "esn"]))) == 121
        (run,) = instance.get_runs()
        events = instance.all_logs(run.run_id)
    facts = [
        e.dagster_event.engine_event_data.metadata
        for e in events
        if e.dagster_event_type == dg.DagsterEventType.ENGINE_EVENT
    ]
    assert len({fact["Celery worker"].value for fact in facts if "Celery worker" in fact}) == 2
    written = [repr(run), repr(events), finished.stderr, *(log.read_text() for log in logs)]
    assert PASSWORD not in "".join(written)
    assert not [file for file in lake.root.rglob("*") if file.is_file() and PASSWORD.encode() in file.read_bytes()]
