"""Times `epf` commands as a user runs them, with the peak memory of all their processes together."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

DATA = Path(os.environ.get("EPF_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")


def epf(lake: Path, *arguments: object, label: str = "") -> float:
    """Returns the seconds that the command took, and prints them if it has a label."""
    command = [sys.executable, "-m", "epf_pipeline.cli", "--lake", str(lake), *map(str, arguments)]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=None if label else subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        with suppress(psutil.TimeoutExpired):
            code = process.wait(0.2)
            break
    seconds = time.perf_counter() - started
    if code:
        raise SystemExit(f"failed: {' '.join(command)}")
    if label:
        print(f"{label:<44} {seconds:7.1f} s {peak / 1e9:6.2f} GB", flush=True)
    return seconds


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6
