from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import say
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.lake import Lake


def command(
    markets: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MARKET]...", help="For --update; by default the scheduled ones.", show_default=False),
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Also download and forecast, twice a day.")] = False,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="NUMBER", help="0 takes any free port.")] = 8000,
    public: Annotated[bool, typer.Option("--public", help="Answer whoever can reach it, without a token.")] = False,
    lake: LakePath = None,
) -> None:
    """Serve prices, forecasts and reports over HTTP until interrupted.

    It only reads, unless you give --update. Then it fetches the markets that are new to the lake, forecasts, and
    starts `epf run --wait` before each auction and after it.

    An address that other machines can reach needs a token in EPF_SERVER_TOKEN, or --public.
    """
    from epf_pipeline.server.process.listening import serve  # slow to load, and --help does not need it

    if markets and not update:
        raise ConfigError("The server gives every market of the lake. Name markets only after --update.")
    serve(Lake.at(lake), host, port, public, _announce, (markets or []) if update else None)


def _announce(address: str) -> None:
    say(f"Prices and reports are at {address} (Ctrl+C stops the server)")
