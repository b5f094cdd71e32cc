"""Progress bars on standard error, drawn only where that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of steps just finished. A bar inside another is drawn below it."""
    with ExitStack() as stack:
        progress = _display.get()
        if progress is None:
            progress = stack.enter_context(_new_display())
            stack.callback(_display.reset, _display.set(progress))
        task = progress.add_task(label, total=total, visible=total > 0)
        stack.callback(progress.remove_task, task)
        yield lambda steps: progress.advance(task, steps)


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
