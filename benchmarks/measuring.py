"""Times `epf` commands as a user runs them, with the peak memory of all their processes together."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("EPF_TEST_DATA") or ROOT.parent / "shared" / "data").resolve()


def python(*arguments: object, code: Path = ROOT, **options: object) -> psutil.Popen:
    """`code` is the folder whose `epf_pipeline` is used."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    return psutil.Popen([sys.executable, "-P", *map(str, arguments)], env=environment, text=True, **options)


def epf(lake: Path, *arguments: object, label: str = "", code: Path = ROOT) -> float:
    """Returns the seconds that the command took, and prints them if it has a label."""
    started, peak = time.perf_counter(), 0.0
    streams = {"stdout": subprocess.DEVNULL, "stderr": None if label else subprocess.DEVNULL}
    process = python("-m", "epf_pipeline.cli", "--lake", lake, *arguments, code=code, **streams)
    while True:
        peak = max(peak, gigabytes(process))
        with suppress(psutil.TimeoutExpired):
            failed = process.wait(0.2)
            break
    seconds = time.perf_counter() - started
    if failed:
        raise SystemExit(f"failed: {' '.join(process.args)}")
    if label:
        print(f"{label:<44} {seconds:7.1f} s {peak:6.2f} GB", flush=True)
    return seconds


@contextmanager
def serving(lake: Path, *arguments: object, code: Path = ROOT) -> Iterator[tuple[psutil.Popen, str]]:
    """`epf ui` or `epf serve`, once it has printed its address, and that address without its path."""
    process = python("-m", "epf_pipeline.cli", "--lake", lake, *arguments, code=code, stdout=subprocess.PIPE)
    try:
        yield process, "http://" + process.stdout.readline().split("http://")[1].split()[0].split("/")[0]
    finally:
        process.terminate()
        process.wait()


def gigabytes(process: psutil.Process) -> float:
    """The resident memory of a process and its descendants."""
    with suppress(psutil.Error):
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]) / 1e9
    return 0.0


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6
