from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import note, say
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.processes.ui import LOOPBACK, serve_ui

Port = Annotated[
    int | None, typer.Option(min=1, max=65535, metavar="NUMBER", help="By default 3000, or the next that is free.")
]


def command(
    market: Annotated[
        str | None, typer.Argument(help="The market on which the printed address opens; by default the last to run.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = LOOPBACK,
    port: Port = None,
    server_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="NUMBER", help="Of `epf serve`; by default 8000, or the next free one."),
    ] = None,
    lake: LakePath = None,
) -> None:
    """Serve Dagster's web UI and run the daily schedules, until interrupted.

    It also starts `epf serve`, always on 127.0.0.1, for the reports and for other programs.
    """
    if host not in (LOOPBACK, "localhost", "::1"):
        note(
            "warning: the UI has no login, and whoever reaches it can launch runs. Put it behind one, or use a tunnel."
        )
    serve_ui(Lake.open(lake), host, port, server_port, market, _announce)


def _announce(ui: str, server: str) -> None:
    say(f"The Dagster UI is at {ui} (Ctrl+C stops it)")
    say(f"Prices and reports are at {server}")
