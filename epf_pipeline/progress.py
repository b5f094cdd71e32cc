"""Progress: a bar where standard error is a terminal, and a line in the log now and then, which the web UI shows."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 20.0

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def progress_bar(label: str, total: int, unit: str | None = "") -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of steps just finished. A bar inside another is drawn below it.

    `unit` names the steps in the log. None keeps them out of it, for steps too uneven to tell the time left.
    """
    with ExitStack() as stack:
        progress = _display.get()
        if progress is None:
            progress = stack.enter_context(_new_display())
            stack.callback(_display.reset, _display.set(progress))
        task = progress.add_task(label, total=total, visible=total > 0)
        stack.callback(progress.remove_task, task)
        started = logged = time.monotonic()
        done = 0

        def advance(steps: int) -> None:
            nonlocal done, logged
            progress.advance(task, steps)
            done, now = done + steps, time.monotonic()
            if unit is not None and 0 < done < total and now - logged >= _SECONDS_BETWEEN_LINES:
                logged, left = now, (now - started) * (total - done) / done
                log.info("%s: %s done, %s left", label, f"{done:,} of {total:,} {unit}".strip(), _roughly(left))

        yield advance


def _roughly(seconds: float) -> str:
    return f"about {seconds:.0f} s" if seconds < 90 else f"about {seconds / 60:.0f} min"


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
