"""`epf study`."""

import shutil
import sys
import textwrap
from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath, Start
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.study_results import write_study_results
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.studies.presentation import page, tables
from epf_pipeline.studies.registry import STUDIES, load_study
from epf_pipeline.studies.study import Request, Result

_MARKET_HELP = "The market, if it is not the study's own."


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, the studies are listed.")] = None,
    market: Annotated[str | None, typer.Argument(metavar="[MARKET]", help=_MARKET_HELP)] = None,
    market_option: Annotated[str | None, typer.Option("--market", metavar="MARKET", help=_MARKET_HELP)] = None,
    start: Start = None,
    published: Annotated[
        Path | None,
        typer.Option(metavar="PATH", exists=True, help="A file or folder of published forecasts to compare with."),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", envvar="EPF_TEST_DATA", help="The folder of files that the study 'live' reads."),
    ] = None,
    lake: LakePath = None,
) -> None:
    """Rerun a published experiment and print its tables beside the published ones.

    The figures go into the warehouse table study_results, and a page with the plots into the lake's folder studies.
    """
    if name is None:
        print_rows(["study", "what it reruns"], [(each, load_study(each).SUMMARY) for each in STUDIES])
        return
    if market and market_option and market != market_option:
        raise ConfigError(f"Two markets are named, {market} and {market_option}. Give one.")
    study = load_study(name)
    request = Request(Lake.open(lake), market or market_option, start, published, data)
    result = study.run(request)
    if request.market not in (None, result.market):
        note(f"warning: {name} ran on {result.market}, not on {request.market}.")
    _print(result)

    path = request.lake.root / "studies" / f"{name}-{slug(result.market)}.html"
    write_bytes(path, page(name, study.SUMMARY, result).encode())
    write_study_results(request.lake, name, result.market, [astuple(figure) for figure in result.figures])
    publish(request.lake)
    say(f"Tables and plots: {path}")
    say("The figures are in the warehouse table study_results.")


def _print(result: Result) -> None:
    for table in tables(result.figures):
        say(table.title)
        print_rows(table.columns, table.rows)
        say("")
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else sys.maxsize
    for text in result.notes:
        say(textwrap.fill(text, width, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    if result.notes:
        say("")
