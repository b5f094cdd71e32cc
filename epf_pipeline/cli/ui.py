from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import note, say
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.processes import serve_ui

LOOPBACK = "127.0.0.1"

Port = Annotated[
    int | None, typer.Option(min=1, max=65535, metavar="NUMBER", help="By default 3000, or the next that is free.")
]


def command(
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = LOOPBACK,
    port: Port = None,
    lake: LakePath = None,
) -> None:
    """Serve Dagster's web UI and run the daily schedules, until interrupted."""
    if host not in (LOOPBACK, "localhost", "::1"):
        note(
            "warning: the UI has no login, and whoever reaches it can launch runs. Put it behind one, or use a tunnel."
        )
    serve_ui(Lake.open(lake), host, port, announce)


def announce(address: str) -> None:
    say(f"The Dagster UI is at {address} (Ctrl+C stops it)")
