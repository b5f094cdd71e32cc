"""`epf ui` with its real webserver and daemon."""

import re
import subprocess
import sys
import time
from collections import namedtuple
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from unittest.mock import patch
from zoneinfo import ZoneInfo

import dagster as dg
import psutil
import pytest
import time_machine
from dagster._core.definitions.run_request import InstigatorType
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteInstigatorOrigin, RemoteRepositoryOrigin
from dagster._core.scheduler.instigation import InstigatorState, InstigatorStatus, ScheduleInstigatorData
from playwright.sync_api import expect

from epf_pipeline.chain.morning import Options
from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.launch import run_chain
from epf_pipeline_tests.browser import chromium
from epf_pipeline_tests.lakes import LAST, add_prices, query
from epf_pipeline_tests.processes import epf_command, free_port, running, wait_for

pytestmark = pytest.mark.xdist_group("ui")

ANNOUNCEMENT = r"The Dagster UI is at (\S+) .*\nPrices and reports are at (\S+)\n"
Served = namedtuple("Served", "lake demo address first_page server")


def start_the_schedule_now(lake, at):
    """So that a daemon that is slow to start still fires the tick."""
    repository = RemoteRepositoryOrigin(RegisteredCodeLocationOrigin("epf_pipeline"), "__repository__")
    since = ScheduleInstigatorData(f"{at.minute} {at.hour} * * *", start_timestamp=time.time())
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
    # Its only forecast in time is that of 1 May 2024, and neither of its schedules is near.
    gate = "20:00" if 9 <= datetime.now(ZoneInfo("Europe/Berlin")).hour < 15 else "12:00"
    away = add_prices(lake, name="away", schedule=True, gate_closure=gate, days_ahead=1)
    with patch.dict("os.environ"):
        with time_machine.travel(away.clock.instant(LAST)):
            run_chain(lake, "away", away.methods, LAST + DAY, LAST + DAY, Options())
        run_chain(lake, "away", away.methods, date(2024, 4, 1), date(2024, 4, 20), Options())
        # A clock on which it is between 10:00 and 11:00 now, with the morning's run due within two minutes.
        zone = f"Etc/GMT{(datetime.now(UTC).hour + 2) % 24 - 12:+d}"
        at = (datetime.now(ZoneInfo(zone)) + timedelta(seconds=100)).replace(second=0, microsecond=0)
        settings = {"first_day": at.date() - 60 * DAY, "run_at": f"{at:%H:%M}", "methods": ["empirical"]}
        demo = add_market(lake, "demo", timezone=zone, **settings)
        start_the_schedule_now(lake, at)
    with running(epf_command(lake.root, "ui", "--port", port), folder / "ui.log") as ui:
        printed = wait_for(lambda: re.search(ANNOUNCEMENT, (folder / "ui.log").read_text()), "the UI")
        yield Served(lake, demo, f"http://127.0.0.1:{port}", *printed.groups())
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


def test_a_newcomer_finds_the_lineage_the_run_the_forecast_and_the_report(served):
    ((evening,),) = query(
        served.lake,
        "SELECT forecast FROM forecasts WHERE market = 'away' AND method = 'empirical' "
        "AND period_start = '2024-05-01 17:00Z'",
    )
    soon = {"timeout": 120_000}
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1500, "height": 1000})
        page.set_default_timeout(soon["timeout"])
        page.goto(served.first_page)
        assert served.first_page.endswith("away")
        for asset in ("raw", "empirical", "forecasts", "report"):
            expect(page.locator("foreignObject").get_by_text(asset, exact=True)).to_be_attached(**soon)
        expect(page.get_by_text("kalman", exact=True)).to_have_count(0)

        page.goto(f"{served.address}/overview/activity/timeline")
        expect(page.get_by_role("link", name="away_chain")).to_be_visible(**soon)

        page.goto(f"{served.address}/assets/away/forecasts")
        expect(page.get_by_role("row", name=f"19:00 {evening:.2f}", exact=True)).to_be_attached(**soon)
        page.get_by_text("Show Markdown").click()
        picture = page.get_by_role("img", name="The forecast by hour")
        expect(picture).to_have_js_property("naturalWidth", 640, **soon)

        page.goto(f"{served.address}/assets/away/report")
        with page.expect_popup() as opened:
            page.get_by_role("link", name=f"{served.server}/markets/away").click()
        expect(opened.value.get_by_role("heading", level=1)).to_contain_text("away", **soon)


def test_the_process_that_only_supervises_loads_no_large_library():
    code = "import sys, epf_pipeline.cli.ui; print({'dagster', 'numpy', 'pandas'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_mistake_in_the_settings_is_one_line(lake):
    lake.config_file.write_text("keep_runs_days = 0")
    finished = subprocess.run(epf_command(lake.root, "ui"), capture_output=True, text=True)
    assert finished.returncode == 1
    assert re.fullmatch(r"error: .*epf.toml: keep_runs_days: .* greater than or equal to 1.\n", finished.stderr)


def test_a_backfill_launched_in_the_browser_finishes(served):
    lake, address = served.lake, served.address
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 2400, "height": 950})  # the graph draws only what is in view
        page.set_default_timeout(120_000)
        page.goto(f"{address}/locations/epf_pipeline/jobs/home_chain")
        for asset in ("raw", "hourly", "features", "empirical"):
            expect(page.get_by_text(asset, exact=True).first).to_be_attached(timeout=60_000)
        page.get_by_role("button", name="Materialize all").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name="Show all partitions").click()
        dialog.get_by_role("button", name="Latest").click()  # the manual's way to tomorrow
        expect(dialog.get_by_role("textbox").first).to_have_value(str(MarketClock("Europe/Berlin").tomorrow()))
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


def test_one_click_on_a_method_ends_with_its_error_on_a_small_screen(served):
    lake, address, soon = served.lake, served.address, {"timeout": 120_000}
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 1200})
        page.set_default_timeout(soon["timeout"])
        page.goto(f"{address}/assets/away/model/kalman_weekly")
        expect(page.get_by_text("It is grey until every day")).to_be_visible(**soon)
        page.get_by_role("button", name="Materialize").first.click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name="Show all partitions").click()
        dialog.get_by_role("textbox").first.fill("2024-04-10")
        dialog.get_by_role("textbox").first.press("Enter")
        dialog.get_by_role("button", name="Launch").click()
        expect(dialog).to_be_hidden(**soon)
        page.goto("about:blank")
        assert finished_run(lake, "__ASSET_JOB").is_success
        ((mae,),) = query(lake, "SELECT own_mae FROM leaderboard WHERE method = 'kalman_weekly'")

        page.goto(f"{address}/assets/away/model/kalman_weekly")
        expect(page.get_by_text(f"MAE {mae:.2f} EUR/MWh on its 1 day. The default, ")).to_be_in_viewport(**soon)
        page.goto(f"{address}/assets/away/metrics")
        cell = page.get_by_role("row", name=f"kalman_weekly 1 {mae:.2f}", exact=True).get_by_role("cell").last
        expect(cell).to_be_in_viewport(ratio=1, **soon)


def test_the_daemon_fires_the_schedule_by_the_clock_and_issues_tomorrows_forecast(served):
    lake, demo = served.lake, served.demo
    run = finished_run(lake, "demo_chain")
    assert run.is_success
    assert run.tags["dagster/schedule_name"] == "demo_daily"
    with open_instance(lake) as instance:
        created = instance.get_run_record_by_id(run.run_id).create_timestamp
    assert created >= demo.clock.instant(demo.clock.today(), demo.run_time)
    issued = query(
        lake,
        "SELECT delivery_day, run_id, count(forecast), count(actual) FROM issued_forecasts "
        "WHERE market = 'demo' GROUP BY ALL",
    )
    assert issued == [(demo.clock.tomorrow(), run.run_id, 24, 0)]


def test_freshness_passes_after_the_morning_and_fails_at_a_missed_gate_despite_a_backfill(served):
    keys = [dg.AssetKey([market, "issued"]) for market in ("demo", "away")]
    with open_instance(served.lake) as instance:

        def states():
            records = instance.get_freshness_state_records(keys)
            return [records[key].freshness_state.value for key in keys if key in records]

        wait_for(lambda: states() == ["PASS", "FAIL"], "the daemon's verdicts")


def test_a_second_ui_on_one_lake_is_refused(served, epf):
    finished = epf("ui", "--lake", served.lake.root)
    assert finished.code == 1
    assert "already running" in finished.err


def test_the_workspace_file_loads_on_a_lake_that_is_new():
    workspace = Path(__file__).parents[2] / "workspace.yaml"
    listed = subprocess.run(
        [sys.executable, "-m", "dagster", "job", "list", "-w", workspace], capture_output=True, text=True
    )
    assert "Job: demo_chain" in listed.stdout, listed.stderr
