"""Dagster's entry point. `defs` has the lake in `EPF_LAKE`, else `./data_lake`, which is opened on first use."""

from pathlib import Path

import dagster as dg

from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.jobs import chain_definitions, lake_definitions

__all__ = ["build_definitions"]


def build_definitions(lake: str | Path) -> dg.Definitions:
    """A lake's assets, jobs and schedules, to merge into a Dagster project of your own.

    They bring the resource `epf_lake` and the sensor `epf_watchdog`, and leave the project's other runs alone.
    """
    return chain_definitions(Lake.open(lake, create=False), own_instance=False)


def __getattr__(name: str) -> dg.Definitions:
    if name != "defs":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    defs = globals()["defs"] = lake_definitions(Lake.open())
    return defs


def __dir__() -> list[str]:
    """Dagster finds the definitions by listing the module."""
    return [*__all__, "defs"]
