from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import say
from epf_pipeline.lake.lake import Lake


def command(
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="NUMBER", help="0 takes any free port.")] = 8000,
    public: Annotated[bool, typer.Option("--public", help="Answer whoever can reach it, without a token.")] = False,
    lake: LakePath = None,
) -> None:
    """Serve prices, forecasts and reports over HTTP, read-only, until interrupted.

    An address that other machines can reach needs a token in EPF_SERVER_TOKEN, or --public.
    """
    from epf_pipeline.server.listening import serve  # slow to load, and --help does not need it

    serve(Lake.at(lake), host, port, public, _announce)


def _announce(address: str) -> None:
    say(f"Prices and reports are at {address} (Ctrl+C stops the server)")
