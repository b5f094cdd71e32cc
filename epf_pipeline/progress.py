"""Progress: a bar where standard error is a terminal, and a line in the log now and then, which the web UI shows."""

import logging
import math
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import pairwise

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 20.0
_STARTING_BATCHES = 2
"""They pay for starting up, and for starting the other cores."""
_LEAST_BATCHES = 7
_MOST_DRIFT = 1.7
"""Where a step's cost is set to change by more than this factor, the time left is anyone's guess."""
_BATCHES_PER_REACH = 5
"""To foretell a stretch twice as long as the one measured takes twice this many, or noise would hide a trend."""

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


class Pace:
    """Tells the time left of work whose steps finish in batches, or says that it cannot. Times are in seconds."""

    def __init__(self, total: int) -> None:
        self.total, self.done, self.latest = total, 0, 0.0
        self.batch_ends: list[tuple[float, int]] = []

    def advance(self, steps: int, now: float) -> None:
        self.batch_ends += self._just_ended(now)
        self.done, self.latest = self.done + steps, now

    def seconds_left(self, now: float) -> float | None:
        ends = (self.batch_ends + self._just_ended(now))[_STARTING_BATCHES:]
        if len(ends) < _LEAST_BATCHES or ends[-1][1] < self.total / 10:
            return None
        middle = len(ends) // 2
        (start, first), (_, half), (end, done) = ends[0], ends[middle], ends[-1]
        earlier, recent = _seconds_per_step(ends[: middle + 1]), _seconds_per_step(ends[middle:])
        # A step's cost if it goes on changing as it has, as it does for a method that learns from all its history.
        reach = (self.total - half) / (done - first)
        ahead = recent + (recent - earlier) * reach
        if len(ends) < _BATCHES_PER_REACH * reach or not recent / _MOST_DRIFT < ahead < _MOST_DRIFT * recent:
            return None
        left = math.sqrt(recent * ahead) * (self.total - done) - (now - end)
        batch = max(after[0] - before[0] for before, after in pairwise(ends[middle:]))
        # A few batches are too few to measure and to foretell, and one that is overdue belies the pace.
        return left if min(left, end - start) > 3 * batch and now - self.latest < 2 * batch else None

    def _just_ended(self, now: float) -> list[tuple[float, int]]:
        """Steps that follow each other far faster than the mean are of one batch."""
        return [(self.latest, self.done)] if self.done and now - self.latest > now / self.done / 2 else []


def _seconds_per_step(ends: list[tuple[float, int]]) -> float:
    return statistics.linear_regression([done for _, done in ends], [at for at, _ in ends]).slope


@contextmanager
def progress_bar(label: str, total: int, unit: str | None = "") -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of steps just finished. A bar inside another is drawn below it.

    `unit` names the steps in the log. None keeps them out of it, for steps too uneven to tell the time left.
    """
    pace, started, finished = Pace(total), time.monotonic(), threading.Event()

    def keep_logging() -> None:
        while not finished.wait(_SECONDS_BETWEEN_LINES):
            now = time.monotonic() - started
            left = pace.seconds_left(now)
            when = f" after {_roughly(now)}" if left is None else f", about {_roughly(left)} left"
            log.info("%s: %s done%s", label, f"{pace.done:,} of {total:,} {unit}".strip(), when)

    def advance(steps: int) -> None:
        if steps:
            progress.advance(task, steps)
            pace.advance(steps, time.monotonic() - started)

    with ExitStack() as stack:
        if (outer := _display.get()) is None:
            outer = stack.enter_context(_new_display())
            stack.callback(_display.reset, _display.set(outer))
        progress, task = outer, outer.add_task(label, total=total, visible=total > 0)
        stack.callback(progress.remove_task, task)
        if unit is not None and total:
            # A thread of its own, since one fit can take minutes.
            logger = threading.Thread(target=keep_logging, daemon=True)
            logger.start()
            stack.callback(logger.join)
            stack.callback(finished.set)
        yield advance


def _roughly(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _new_display() -> Progress:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
        refresh_per_second=4,
    )
