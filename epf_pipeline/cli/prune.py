from typing import Annotated

import typer

from epf_pipeline.cli.options import LakePath
from epf_pipeline.cli.output import say
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.pruning import history_bytes, prune_runs


def command(
    keep_days: Annotated[
        int, typer.Option(min=0, max=36500, metavar="DAYS", help="Keep the runs of this many days.")
    ] = 30,
    lake: LakePath = None,
) -> None:
    """Delete old runs from Dagster's history. Data, retrains and forecasts stay."""
    opened = Lake.open(lake, create=False)
    before = history_bytes(opened)
    count = prune_runs(opened, keep_days)
    after = history_bytes(opened)
    say(f"Runs deleted: {count}. The history in the lake went from {before / 1e6:.0f} to {after / 1e6:.0f} MB.")
