"""The `epf` command: a module per command, and one place that turns a user's mistake into one message."""

import ast
import atexit
import gc
import logging
import os
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import note, say
from epf_pipeline.errors import EpfError

# Each module has a function `command`.
COMMANDS = {
    "demo": "demo",
    "import": "importing",
    "fetch": "fetch",
    "run": "run",
    "forecast": "forecast",
    "explain": "explain",
    "scenarios": "scenarios",
    "dispatch": "dispatch",
    "cheapest": "cheapest",
    "sql": "sql",
    "compare": "compare",
    "report": "report",
    "tune": "tune",
    "study": "study",
    "status": "status",
    "markets": "markets",
    "methods": "methods",
    "retire": "retire",
    "ui": "ui",
    "serve": "serve",
    "worker": "worker",
    "repair": "repair",
    "prune": "prune",
}


def _print_version(asked: bool) -> None:
    if asked:
        say(version("epf_pipeline"))
        raise typer.Exit


def _before_any_command(
    lake: LakePath = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the release.")
    ] = False,
) -> None:
    """Day-ahead electricity price forecasts and backtests. Start with `epf demo`."""
    if lake is not None:
        os.environ["EPF_LAKE"] = str(Path(lake).resolve())


def build_app(arguments: list[str]) -> typer.Typer:
    """Imports only the command that is named, because each takes seconds to load. The others are just listed."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_before_any_command)
    named = _named_command(arguments)
    for name, module in COMMANDS.items():
        if name == named:
            app.command(name)(import_module(f"epf_pipeline.cli.{module}").command)
        else:
            app.command(name, short_help=_summary(module))(lambda: None)
    return app


def _named_command(arguments: list[str]) -> str | None:
    """The first word that is neither an option nor the value of --lake."""
    words = iter(arguments)
    for word in words:
        if word == "--lake":
            next(words, None)
        elif not word.startswith("-"):
            return word
    return None


def _summary(module: str) -> str:
    """The first line of a command's docstring, read from its source."""
    source = ast.parse(Path(__file__).with_name(f"{module}.py").read_bytes())
    (command,) = (node for node in source.body if isinstance(node, ast.FunctionDef) and node.name == "command")
    return (ast.get_docstring(command) or "").partition("\n")[0]


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "epf_pipeline.progress" and sys.stderr.isatty():
            return  # a terminal has the bar
        note(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is this command's own
        arguments = sys.argv[1:]
        # What the libraries load lives to the end. Searching it for garbage again and again takes a tenth of a run.
        gc.set_threshold(50_000, 10, 100)
        atexit.register(gc.freeze)
    log, handler = logging.getLogger("epf_pipeline"), _StandardError()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        build_app(arguments)(arguments, prog_name="epf")
    except EpfError as error:
        note(f"error: {error}")
        sys.exit(1)
    finally:
        log.removeHandler(handler)
