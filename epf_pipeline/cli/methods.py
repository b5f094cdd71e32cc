from typing import Annotated

import typer

from epf_pipeline.cli.options import Format, LakePath, OutputFormat
from epf_pipeline.cli.output import note, print_rows
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.methods.costs import MILLISECONDS_PER_DAY
from epf_pipeline.methods.registry import Registry


def command(
    name: Annotated[str | None, typer.Argument(metavar="[METHOD]", help="Show this method's parameters.")] = None,
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """List the methods, what each is for and what it costs; or the parameters of one."""
    found = Lake.at(lake)
    registry = Registry(read_config(found).methods, found.root)
    if name is not None:
        print_rows(
            ["parameter", "value"],
            [[key, str(value)] for key, value in registry[name].model_dump(mode="json").items()],
            form,
        )
        return
    rows = [
        [key, entry.method.retrain, MILLISECONDS_PER_DAY.get(key), entry.summary]
        for key, entry in registry.entries.items()
    ]
    print_rows(["method", "refit", "ms_per_day", "purpose"], rows, form, decimals=1)
    if form is Format.TABLE:
        note("ms_per_day: what a delivery day of a backfill costs on one core, without an ensemble's members.")
