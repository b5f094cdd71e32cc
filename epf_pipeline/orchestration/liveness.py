"""Tells a run that is working from one whose process was killed, which Dagster would show as running for ever."""

import fcntl
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import dagster as dg

from epf_pipeline.lake.files import writing
from epf_pipeline.lake.lake import Lake


@contextmanager
def alive(lake: Lake, run_id: str) -> Iterator[None]:
    """Holds a locked file for the run. If the process dies, the file stays and the lock goes."""
    marker = lake.root / "locks" / f"{run_id}.{uuid.uuid4().hex}.running"
    unlocked = marker.with_suffix(".starting")
    with writing(marker):
        marker.parent.mkdir(exist_ok=True)
        file = unlocked.open("w")
    with file:
        fcntl.flock(file, fcntl.LOCK_EX)
        unlocked.rename(marker)
        try:
            yield
        finally:
            marker.unlink(missing_ok=True)


def fail_dead_runs(lake: Lake, instance: dg.DagsterInstance) -> None:
    for marker in (lake.root / "locks").glob("*.running"):
        with suppress(FileNotFoundError, BlockingIOError), marker.open("r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            marker.unlink()
            run = instance.get_run_by_id(marker.name.partition(".")[0])
            if run is not None and not run.is_finished:
                instance.report_run_failed(run, "Its process was killed. Run it again: it resumes where it stopped.")
