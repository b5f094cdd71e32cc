"""Dagster's entry point: the assets, jobs and schedules of the lake in `EPF_LAKE`, else `./data_lake`."""

from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.jobs import lake_definitions

defs = lake_definitions(Lake.open())
