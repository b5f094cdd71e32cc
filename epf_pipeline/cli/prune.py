from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import say
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.instance import history_faults, open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.orchestration.pruning import history_bytes, make_room, prune_runs


def command(
    keep_days: Annotated[
        int | None,
        typer.Option(min=0, max=36500, metavar="DAYS", help="By default keep_runs_days of epf.toml, which is 30."),
    ] = None,
    lake: LakePath = None,
) -> None:
    """Delete old runs from Dagster's history. Data, retrains and forecasts stay.

    `epf ui` does this every night.
    """
    opened = Lake.open(lake, create=False)
    before = history_bytes(opened)
    days = read_config(opened).keep_runs_days if keep_days is None else keep_days
    make_room(opened, days)
    with open_instance(opened) as instance, history_faults(opened):
        count = prune_runs(opened, instance, lake_definitions(opened).resolve_all_asset_specs(), days)
    after = history_bytes(opened)
    say(f"Runs deleted: {count}. The history in the lake went from {before / 1e6:.0f} to {after / 1e6:.0f} MB.")
