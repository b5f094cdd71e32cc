"""Where people wait: `python benchmarks/beside_release.py [COMMIT] [PART...]`, beside that earlier commit if given.

The parts are start, next_day, api and italy. Both sides use this environment's libraries and the same inputs, and
forecast one day ahead. The last part needs Chromium.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import DATA, ROOT, epf, gigabytes, megabytes, python, serving
from playwright.sync_api import sync_playwright

Figures = Iterator[tuple[str, float]]

PARTS = ("start", "next_day", "api", "italy")

TWO_CALLS = """
import os, sys, time
os.environ["EPF_WORKERS"] = "1"
import pandas as pd
from epf_pipeline import forecast
prices = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True).iloc[:, 0].rename("price").tz_localize("Etc/GMT-1")
for last in ("2017-12-13", "2017-12-14"):
    started = time.perf_counter()
    forecast(prices["2012-12-14":last], timezone="Etc/GMT-1")
    print(time.perf_counter() - started)
"""


def start(code: Path, lake: Path) -> Figures:
    for flag in ("--help", "--version"):
        yield f"epf {flag}, s", statistics.median(epf(lake, flag, code=code) for _ in range(5))


def next_day(code: Path, lake: Path) -> Figures:
    def run(day: int) -> float:
        days = "--start", f"2017-12-{day}", "--end", f"2017-12-{day}"
        return epf(lake, "run", "bench_de", "--methods", "ensemble", *days, code=code)

    epf(lake, "import", "bench_de", DATA / "benchmark" / "DE.csv", code=code)
    run(28)
    yield "the ensemble's next day, s", statistics.median(map(run, (29, 30, 31)))


def api(code: Path, lake: Path) -> Figures:
    output, _ = python("-c", TWO_CALLS, DATA / "benchmark" / "DE.csv", code=code, stdout=subprocess.PIPE).communicate()
    yield from zip(("forecast(), s", "forecast() for the next day, s"), map(float, output.split()), strict=True)


def italy(code: Path, lake: Path) -> Figures:
    backfill = "run", "it_pun", "--start", "2010-01-01", "--end", "2021-12-31"
    epf(lake, "import", "it_pun", DATA / "gme" / "yearly", code=code)
    yield "PUN 2010-2021, s", epf(lake, *backfill, code=code)
    size = megabytes(lake)
    yield "that lake, MB", size
    yield "  its run history, MB", megabytes(lake / "dagster")
    yield "  its retrains and kept models, MB", megabytes(lake / "models")
    (run,) = (file.stem for file in (lake / "dagster" / "events").glob("*-*.db"))
    yield "the same again, s", epf(lake, *backfill, code=code)
    yield "  its growth, MB", megabytes(lake) - size
    with serving(lake, "ui", code=code) as (ui, address):
        time.sleep(20)
        yield "the idle UI, GB", gigabytes(ui)
        yield "  its supervising process, GB", ui.memory_info().rss / 1e9
        yield "the backfill's page, s", _seconds_to_the_last_line(f"{address}/runs/{run}")


def _seconds_to_the_last_line(address: str) -> float:
    with sync_playwright() as driver:
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline).new_page()
        started = time.perf_counter()
        page.goto(address)
        page.get_by_text("Finished execution of run").first.wait_for(timeout=300_000)
        return time.perf_counter() - started


def _check_out(commit: str, folder: Path) -> None:
    """With the libraries that only that commit needs, installed beside it."""
    subprocess.run(["git", "-C", ROOT, "archive", "-o", f"{folder}.tar", commit], check=True)
    shutil.unpack_archive(f"{folder}.tar", folder)
    then, now = (set((code / "requirements.lock").read_text().splitlines()) for code in (folder, ROOT))
    if dropped := then - now:
        python("-m", "pip", "-qq", "install", "--no-deps", "--target", folder, *dropped).wait()


def _measured(part: str, code: Path, scratch: Path) -> dict[str, float]:
    """Each figure also goes to the standard error at once, since a part can take twenty minutes."""
    figures = {}
    for label, figure in globals()[part](code, scratch / part / code.name):
        print(f"({code.name}) {label}: {figure:.2f}", file=sys.stderr, flush=True)
        figures[label] = figure
    return figures


def main(*arguments: str) -> None:
    parts = [word for word in arguments if word in PARTS] or PARTS
    with tempfile.TemporaryDirectory() as scratch:
        codes = {"today": ROOT} | {word: Path(scratch) / f"at_{word}" for word in arguments if word not in PARTS}
        for commit, code in codes.items():
            if code != ROOT:
                _check_out(commit, code)
            python("-m", "compileall", "-q", code / "epf_pipeline").wait()
        print(f"{'':<38}" + "".join(f"{name:>10}" for name in codes))
        for part in parts:
            figures = [_measured(part, code, Path(scratch)) for code in codes.values()]
            for label in figures[0]:
                print(f"{label:<38}" + "".join(f"{each[label]:10.2f}" for each in figures), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
