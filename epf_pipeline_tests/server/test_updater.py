"""`epf serve --update` on a simulated clock. `benchmarks/at_home.py` does the same days with real processes."""

import os
import re
import signal
import subprocess
import sys
from datetime import date, time, timedelta
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from epf_pipeline.chain.ingest.exchange_rates import update_rates
from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.lake.exchange_rates import read_rates
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.config import build_market
from epf_pipeline.server.process.updater import Updater
from epf_pipeline.server.snapshots import Snapshots
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.processes import epf_command, running, wait_for
from epf_pipeline_tests.server.household import TARIFF, HouseholdServices, ecb_reply, kronor_per_euro
from epf_pipeline_tests.server.serving import answer, berlin, served
from epf_pipeline_tests.sources import world
from epf_pipeline_tests.sources.live import CET, simulated_clock
from epf_pipeline_tests.sources.loopback import serving

MONDAY = date(2025, 11, 17)
HEALTH_CHECK = Path(__file__).parents[2] / "deploy" / "health.py"


class Children:
    """Stands in for the processes. `work` gives a command's exit code, or None for one that never ends."""

    def __init__(self, work=lambda *_: 0):
        self.work, self.started, self.code = work, [], None

    def __call__(self, lake, arguments):
        self.started.append((f"{CET.wall_times([now()])[0]:%a %H:%M}", " ".join(arguments)))
        self.code = self.work(*arguments)
        return self

    def poll(self):
        return self.code

    def kill(self):
        self.code = -9

    terminate = kill

    def wait(self, _):
        return self.code


def live_until(end, clock, updater, minutes=15):
    snapshots = Snapshots(updater.lake)
    while True:
        for _ in range(5):
            updater.step(snapshots)
        if now() >= end:
            return
        clock.move_to(
            min(end, now().replace(minute=0, second=0) + timedelta(minutes=now().minute // minutes * minutes + minutes))
        )


def test_an_empty_lake_gets_kronor_and_stays_current_through_an_outage_and_a_restart(tmp_path, epf, monkeypatch):
    lake, services = Lake.at(tmp_path / "lake"), HouseholdServices(MONDAY - 30 * DAY)
    lake.root.mkdir()
    quick = 'methods = ["naive_day"]\ndefault_sources = ["energy_charts"]\nretries = 1\nretry_seconds = 0'
    lake.config_file.write_text(f"[markets.se3]\nfirst_day = {services.first}\n{quick}\n{TARIFF}")
    children = Children(lambda *arguments: epf(*arguments).code)

    def assert_current(cleared_day, rate_day):
        rows = answer(client, "/v1/markets/se3/prices", tariff=True)
        periods = CET.periods(cleared_day, cleared_day, 15)
        last = world.price(build_market("se3", {}), periods).iloc[-1]
        known = [row for row in rows if row["known"]]
        assert known[-1]["start"] == f"{periods[-1]:%Y-%m-%dT%H:%M:%SZ}"
        assert known[-1]["value"] == pytest.approx((last / 1000 * kronor_per_euro(rate_day) + 0.55) * 1.25, abs=1e-4)
        assert len(rows) - len(known) == 7 * 96
        assert not any(row["stale"] for row in rows)

    with simulated_clock(berlin(MONDAY, "10:40")) as clock, serving(services) as address:
        monkeypatch.setenv("EPF_MIRROR", address)
        updater = Updater(lake, ["se3"], children)
        with served(lake, activity=updater.activity) as client:
            updater.step(Snapshots(lake))
            assert {client.get(path).status_code for path in ("/health", "/prices", "/markets/se3")} == {503}
            assert all("downloading its history" in client.get(path).text for path in ("/", "/health", "/prices"))
            live_until(berlin(MONDAY, "11:00"), clock, updater)
            assert_current(MONDAY, MONDAY - 3 * DAY)
            assert answer(client, "/health")["updates"] == {"se3": "the next run is at Mon 13:15 CET"}

            services.are_down = True
            live_until(berlin(MONDAY, "13:15"), clock, updater)
            assert "waiting for the prices of 2025-11-18" in updater.activity["se3"]
            assert_current(MONDAY, MONDAY - 3 * DAY)
            services.are_down = False
            clock.move_to(berlin(MONDAY, "17:00"))
            live_until(berlin(MONDAY + DAY, "10:00"), clock, updater, minutes=60)
            assert_current(MONDAY + DAY, MONDAY)

            updater.stop()
            clock.move_to(berlin(MONDAY + 2 * DAY, "09:00"))
            assert client.get("/health").status_code == 503
            updater = Updater(lake, [], children)
            live_until(berlin(MONDAY + 2 * DAY, "11:00"), clock, updater)
            assert_current(MONDAY + 2 * DAY, MONDAY + DAY)
            assert "SEK/kWh" in client.get("/markets/se3").text
            assert client.get("/health").status_code == 200
            updater.stop()
        issued = query(lake, "SELECT DISTINCT delivery_day FROM issued_forecasts ORDER BY 1")
    assert issued == [(MONDAY + DAY,), (MONDAY + 3 * DAY,)]
    assert [command for _, command in children.started] == [
        *("fetch se3", "run se3 --wait", "run se3 --wait", "run se3 --wait", "run se3", "run se3 --wait")
    ]


def test_it_runs_at_the_market_s_times_over_a_clock_change_and_after_a_changed_setting(copy, spring):
    children = Children()
    with simulated_clock(berlin(spring.day - DAY, "03:00")) as clock:
        updater = Updater(copy, [], children)
        live_until(berlin(spring.day, "15:00"), clock, updater)
        set_settings(copy, "markets", "home", {"tariff": {"vat": 0.2}})
        live_until(berlin(spring.day, "16:00"), clock, updater)
    times = ["Sat 10:30", "Sat 13:15", "Sun 10:30", "Sun 13:15", "Sun 15:00"]
    assert children.started == [("Sat 03:00", "run home"), *((time, "run home --wait") for time in times)]


def test_the_run_history_is_pruned_now_and_then(copy, spring):
    children = Children()
    with simulated_clock(berlin(spring.day, "03:00")) as clock:
        live_until(berlin(spring.day + 7 * DAY), clock, Updater(copy, [], children), minutes=60)
    assert [at for at, command in children.started if command == "prune"] == ["Wed 04:00", "Sat 05:00"]


def test_a_failed_run_is_tried_again_ever_less_often_and_one_that_hangs_is_ended(copy, spring):
    codes = [1, 1, -9, None, 0]
    children = Children(lambda *_: codes.pop(0))
    with simulated_clock(berlin(spring.day - DAY, "14:00")) as clock:
        updater = Updater(copy, ["home"], children)
        live_until(berlin(spring.day - DAY, "14:01"), clock, updater, minutes=1)
        assert updater.activity["home"].startswith("`epf run home` failed")
        live_until(berlin(spring.day - DAY, "14:15"), clock, updater, minutes=1)
        live_until(berlin(spring.day - DAY, "23:00"), clock, updater)
    assert [time[4:] for time, _ in children.started] == ["14:00", "14:02", "14:06", "14:14", "18:45"]


def test_before_the_gate_no_market_waits_until_each_has_run(copy):
    add_market(copy, "other", timezone="Europe/Berlin", schedule=True)
    children = Children()
    live_until(now(), None, Updater(copy, [], children))
    assert [command for _, command in children.started] == [
        "run home",
        "run other",
        "run home --wait",
        "run other --wait",
    ]


def test_it_leaves_the_work_to_a_running_ui_or_to_another_of_its_kind(copy):
    children, others = Children(), Children()
    updater, second = Updater(copy, [], children), Updater(copy, [], others)
    with FileLock(copy.root / "locks" / "ui.lock"):
        live_until(now(), None, updater)
        assert (children.started, updater.activity) == ([], {"home": "`epf ui` keeps it up to date"})
    for each in (second, updater):
        live_until(now(), None, each)
    assert (len(children.started), others.started) == (1, [])
    updater.stop()
    live_until(now(), None, second)
    assert len(others.started) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--update"], "no scheduled market"), (["--update", "se9"], "no market 'se9'"), (["se3"], "only after --update")],
)
def test_a_mistake_is_said_before_anything_is_written(epf, tmp_path, arguments, message):
    finished = epf("serve", "--port", 0, *arguments)
    assert (finished.code, message in finished.err, (tmp_path / "lake").exists()) == (1, True, False)


def test_the_process_serves_while_its_child_works_and_takes_it_along_when_stopped(tmp_path):
    log, environment = tmp_path / "log", os.environ | {"EPF_SERVER_TOKEN": "made-up"}
    with running(
        epf_command(tmp_path / "new", "serve", "--port", 0, "--update", "demo"), log, env=environment
    ) as server:
        (child,) = wait_for(psutil.Process(server.pid).children, "the run")
        port = re.search(r"127\.0\.0\.1:(\d+)", log.read_text())[1]
        check = subprocess.run([sys.executable, HEALTH_CHECK, port], env=environment, capture_output=True, text=True)
        assert (check.returncode, "downloading and forecasting" in check.stdout) == (1, True)
        assert "EPF_SERVER_TOKEN" not in child.environ()
        server.send_signal(signal.SIGTERM)
        assert server.wait(60) == 0
        assert not child.is_running()


@pytest.mark.parametrize(
    "reply",
    [(503, ""), (200, "<html>Back soon</html>"), (200, "{}"), (200, ecb_reply(MONDAY, ""))]
    + [(200, ecb_reply(MONDAY, f"<Cube currency='SEK' rate='{rate}'/>")) for rate in ("N/A", "0", "nan")],
)
def test_the_last_rate_serves_when_no_sound_one_comes(lake, monkeypatch, caplog, reply):
    market = build_market("se3", {"tariff": {"currency": "SEK"}})
    with simulated_clock(CET.instant(MONDAY, time(9))) as clock, serving(services := HouseholdServices()) as address:
        monkeypatch.setenv("EPF_MIRROR", address)
        update_rates(lake, market)
        held = read_rates(lake)
        clock.shift(DAY)
        services.faults += [reply] * 2
        update_rates(lake, market)
    assert held.per_euro["SEK"] == pytest.approx(11.14)
    assert read_rates(lake) == held
    assert "Those of 2025-11-14 serve" in caplog.text
