"""`epf serve --update se3` from an empty lake over three days, with its memory: `python -m benchmarks.at_home`.

The processes are real, with the default sources and methods. The services are the tests' imitations on loopback, and
all share a clock that this script moves on. On the first evening the services are down, and on the third day the
server is restarted after a morning without it.
"""

import os
import subprocess
import sys
import tempfile
import time as stopwatch
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path

import httpx
import psutil

from benchmarks.measuring import ROOT, gigabytes, megabytes
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline_tests.server.household import TARIFF, HouseholdServices
from epf_pipeline_tests.sources.live import CET
from epf_pipeline_tests.sources.loopback import serving

MONDAY = date(2025, 11, 17)

# Every process loads this. The file holds the seconds by which the clock is off, and a download's pause adds to them.
SHARED_CLOCK = """
import datetime, os, pathlib, sys
from epf_pipeline.markets import clock

file = pathlib.Path(os.environ["AT_HOME_CLOCK"])

def shift(seconds):
    file.with_suffix(".new").write_text(str(float(file.read_text()) + seconds))
    file.with_suffix(".new").replace(file)

class Shifted(datetime.datetime):
    combine = datetime.datetime.combine

    @staticmethod
    def now(zone):
        return datetime.datetime.now(zone) + datetime.timedelta(seconds=float(file.read_text()))

clock.datetime = Shifted
if {"fetch", "run"} & set(sys.orig_argv):
    from epf_pipeline.sources.download import http
    http.pause = shift
"""


class Household:
    def __init__(self, folder: Path, services_address: str) -> None:
        self.lake, self.clock = folder / "lake", {}
        self.lake.mkdir()
        # Dagster waits for late data on the real clock, so the waits are set to nothing.
        (self.lake / "epf.toml").write_text(f"[markets.se3]\nretry_seconds = 0\nretries = 1\n{TARIFF}")
        (folder / "clock").write_text("0")
        (folder / "sitecustomize.py").write_text(SHARED_CLOCK)
        os.environ.update(AT_HOME_CLOCK=str(folder / "clock"), EPF_MIRROR=services_address, no_proxy="*")
        os.environ["PYTHONPATH"] = os.pathsep.join([str(folder), str(ROOT)])
        exec(SHARED_CLOCK, self.clock)

    def move_to(self, day: date, at: time) -> None:
        self.clock["shift"]((CET.instant(day, at) - now()).total_seconds())

    @contextmanager
    def server(self) -> Iterator[None]:
        command = [sys.executable, "-m", "epf_pipeline.cli", "--lake", self.lake, "serve", "--port", "0"]
        self.process = psutil.Popen([*command, "--update", "se3"], stdout=subprocess.PIPE, text=True)
        try:
            address = "http://" + self.process.stdout.readline().split("http://")[1].split()[0]
            with httpx.Client(base_url=address, timeout=120) as self.client:
                yield
        finally:
            self.process.terminate()
            self.process.wait()

    def watch(self, label: str) -> None:
        """Until the server has nothing more to start, while a client asks for the prices every few seconds."""
        peak, calm, spent = 0.0, 0, self._cpu_seconds()
        while calm < 3:
            for _ in range(40):
                peak = max(peak, gigabytes(self.process))
                stopwatch.sleep(0.1)
            self.client.get("/prices_short?tariff=true")
            activity = self.client.get("/health").json().get("updates", {}).get("se3", "")
            calm = calm + 1 if "the next run" in activity and not self.process.children() else 0
        cheapest = self.client.get("/v1/markets/se3/cheapest?before=07:00").raise_for_status().json()
        (state,) = self.client.get("/v1/markets").json()
        print(
            f"{label}: {self._cpu_seconds() - spent:.0f} s of CPU, peak {1000 * peak:.0f} MB, "
            f"then idle {1000 * gigabytes(self.process):.0f} MB\n"
            f"  cleared until {state['cleared_until']}, forecast until {state['forecast_until']}; {activity}\n"
            f"  cheapest: {cheapest['mean']:.2f} {cheapest['unit']} at the rate of {cheapest['exchange_rate_day']}",
            flush=True,
        )

    def _cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:4])


def main(folder: Path) -> None:
    with serving(services := HouseholdServices()) as address:
        home = Household(folder, address)
        home.move_to(MONDAY, time(8))
        with home.server():
            home.watch("Monday 08:00, an empty lake")
            for day, at, are_down in [
                (0, "10:30", 0),
                (0, "13:35", 1),
                (0, "18:00", 0),
                (1, "10:30", 0),
                (1, "13:35", 0),
            ]:
                services.are_down = are_down
                home.move_to(MONDAY + day * DAY, time.fromisoformat(at))
                home.watch(f"{MONDAY + day * DAY:%A} {at}{', the services are down' * are_down}")
        home.move_to(MONDAY + 2 * DAY, time(15))
        with home.server():
            home.watch("Wednesday 15:00, a restart")
    print(f"the lake has {megabytes(home.lake):.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
