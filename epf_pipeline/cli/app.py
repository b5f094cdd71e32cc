"""The `epf` command: a module per command, and one place that turns a user's mistake into one message."""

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
    """Imports only the command that is named, because the others take seconds to load."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_before_any_command)
    named = arguments[2:3] if arguments[:1] == ["--lake"] else arguments[:1]
    for name in [name for name in named if name in COMMANDS] or COMMANDS:
        command = import_module(f"epf_pipeline.cli.{COMMANDS[name]}").command
        app.command(name, short_help=command.__doc__.splitlines()[0])(command)
    return app


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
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
