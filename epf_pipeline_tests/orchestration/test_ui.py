"""`epf ui` with its real webserver and daemon."""

import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import dagster as dg
import psutil
import pytest
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler.instigation import InstigatorState, InstigatorStatus, ScheduleInstigatorData
from playwright.sync_api import expect

from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline_tests.browser import chromium
from epf_pipeline_tests.lakes import add_prices, query
from epf_pipeline_tests.processes import epf_command, free_port, running, wait_for

pytestmark = pytest.mark.xdist_group("ui")


def pretend_the_daemon_last_ran_three_hours_ago(lake):
    """So that it fires the tick that it missed as soon as it starts, and nobody waits for a wall clock."""
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("epf_pipeline"), "__repository__")
    since = ScheduleInstigatorData("30 9 * * *", start_timestamp=time.time() - 3 * 3600)
    origin = RemoteInstigatorOrigin(repository, "demo_daily")
    with open_instance(lake) as instance:
        instance.add_instigator_state(
            InstigatorState(origin, InstigatorType.SCHEDULE, InstigatorStatus.DECLARED_IN_CODE, since)
        )


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ui"), free_port()
    lake = Lake.open(folder / "lake")
    add_prices(lake)
    # A clock on which it is between 10:00 and 11:00 now: after the tick and before gate closure.
    zone = f"Etc/GMT{(datetime.now(UTC).hour + 2) % 24 - 12:+d}"
    first_day = datetime.now(UTC).date() - 60 * DAY
    demo = add_market(lake, "demo", timezone=zone, first_day=first_day, run_at="09:30", methods=["empirical"])
    with patch.dict("os.environ"):
        pretend_the_daemon_last_ran_three_hours_ago(lake)
    with running(epf_command(lake.root, "ui", "--port", port), folder / "ui.log") as ui:
        wait_for(lambda: f"http://127.0.0.1:{port}" in (folder / "ui.log").read_text(), "the UI")
        yield lake, demo, f"http://127.0.0.1:{port}"
        family = psutil.Process(ui.pid).children(recursive=True)
    assert ui.returncode == 0
    wait_for(lambda: not any(map(is_alive, family)), "the UI's processes to end", 90)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def finished_run(lake, job):
    with open_instance(lake) as instance:
        return wait_for(
            lambda: [run for run in instance.get_runs(dg.RunsFilter(job_name=job)) if run.is_finished], job
        )[0]


def test_a_backfill_launched_in_the_browser_finishes(served):
    lake, _, address = served
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 2400, "height": 950})  # the graph draws only what is in view
        page.set_default_timeout(120_000)
        page.goto(f"{address}/locations/epf_pipeline/jobs/home_chain")
        for asset in ("raw", "hourly", "features", "empirical"):
            expect(page.get_by_text(asset, exact=True).first).to_be_attached(timeout=60_000)
        page.get_by_role("button", name="Materialize all").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name="Show all partitions").click()
        dialog.get_by_role("textbox").first.fill("[2024-03-01...2024-04-30]")
        dialog.get_by_role("textbox").first.press("Enter")
        dialog.get_by_role("button", name="Launch").click()
        expect(dialog).to_be_hidden(timeout=120_000)
        page.goto("about:blank")  # an open page polls, which would slow the run down

        run = finished_run(lake, "home_chain")

        page.goto(f"{address}/runs/{run.run_id}")
        expect(page.get_by_text("Success", exact=True).first).to_be_visible(timeout=120_000)
    assert query(lake, "SELECT DISTINCT count(*) FROM forecasts WHERE market = 'home' GROUP BY method") == [
        (61 * 24 - 1,)
    ]


def test_a_tick_of_the_schedule_issues_tomorrows_forecast(served):
    lake, demo, _ = served
    run = finished_run(lake, "demo_chain")
    assert run.is_success
    assert run.tags["dagster/schedule_name"] == "demo_daily"
    issued = query(
        lake, "SELECT delivery_day, run_id, count(forecast), count(actual) FROM issued_forecasts GROUP BY ALL"
    )
    assert issued == [(demo.clock.tomorrow(), run.run_id, 24, 0)]


def test_a_second_ui_on_one_lake_is_refused(served, epf):
    finished = epf("ui", "--lake", served[0].root)
    assert finished.code == 1
    assert "already running" in finished.err


def test_the_workspace_file_loads_on_a_lake_that_is_new():
    workspace = Path(__file__).parents[2] / "workspace.yaml"
    listed = subprocess.run(
        [sys.executable, "-m", "dagster", "job", "list", "-w", workspace], capture_output=True, text=True
    )
    assert "Job: demo_chain" in listed.stdout, listed.stderr
