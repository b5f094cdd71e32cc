"""The Dagster instance that lives inside a lake, so that the command line and the web UI share their runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
import sqlalchemy

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.home import POSTGRES_VARIABLE, prepare_home


def open_instance(lake: Lake) -> dg.DagsterInstance:
    prepare_home(lake)
    try:
        # Two processes that both find no database would trip over each other while creating it.
        with lake.lock("dagster"):
            return dg.DagsterInstance.from_config(str(lake.dagster_home))
    except (sqlalchemy.exc.SQLAlchemyError, OSError) as error:
        raise _history_error(lake, error) from None


@contextmanager
def history_faults(lake: Lake) -> Iterator[None]:
    """Turns a fault of the database into an error that says what to do."""
    try:
        yield
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise _history_error(lake, error) from None


def _history_error(lake: Lake, error: Exception) -> LakeError:
    cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
    if os.environ.get(POSTGRES_VARIABLE):
        return LakeError(f"Cannot use the PostgreSQL database in {POSTGRES_VARIABLE}: {cause}")
    return LakeError(
        f"Cannot use Dagster's run history in {lake.dagster_home}: {cause}. If the disk is full, free some space. "
        "If the history is damaged, delete that folder: data, retrains and forecasts are kept outside it."
    )
