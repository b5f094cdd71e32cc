"""What a step is given: the lake, and the options of its run."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

import dagster as dg
from joblib.externals.loky import get_reusable_executor

from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.orchestration.liveness import alive

FORCE_TAG = "epf/force"
"""Refit days that are up to date."""
CATCH_UP_TAG = "epf/catch_up"
"""Also fill gaps and take in revisions of the last months."""
WAIT_TAG = "epf/wait_for_data"
"""Wait for a failed download or late data, while the auction leaves time."""
EVENING_TAG = "epf/after_auction"
"""Wait for the auction's results."""
DAYS_AHEAD_TAG = "epf/days_ahead"
"""Overrides the market's `days_ahead`."""
FIRST_DAY_TAG = "epf/first_day"
"""The run starts here, before its range of partitions. Of these earlier days, it marks only those that it refits."""
MARKET_TAG = "epf/market"


@dataclass(frozen=True)
class Step:
    lake: Lake
    config: Config
    market: Market


class LakeResource(dg.ConfigurableResource):
    root: str

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        with alive(Lake.open(Path(self.root)), context.run.run_id if context.run else ""):
            try:
                yield self
            finally:
                # Idle workers would keep their memory, and the run's process alive, for five more minutes.
                if multiprocessing.active_children():
                    get_reusable_executor(reuse=True).shutdown(kill_workers=True)

    @contextmanager
    def step(self, market: str) -> Iterator[Step]:
        """Reads `epf.toml` anew, and fails the step with a user's error as its one-line cause."""
        try:
            lake = Lake.open(Path(self.root))
            if market == "demo" and not lake.config_file.exists():
                add_market(lake, market)  # a new lake offers the demo
            config = read_config(lake)
            if market not in config.markets:
                raise ConfigError(f"{market} is no longer in epf.toml. Restart `epf ui`, or reload its definitions.")
            yield Step(lake, config, config.market(market))
        except EpfError as error:
            raise dg.Failure(str(error), allow_retries=False) from None


def tagged(context: dg.AssetExecutionContext, tag: str) -> bool:
    return context.run.tags.get(tag, "").lower() == "true"


def days_ahead(context: dg.AssetExecutionContext, market: Market) -> int:
    text = context.run.tags.get(DAYS_AHEAD_TAG, str(market.outlook_days))
    if not (text.isdecimal() and 1 <= int(text) <= MOST_DAYS_AHEAD):
        raise ConfigError(f"The tag {DAYS_AHEAD_TAG} is '{text}'. Give a number from 1 to {MOST_DAYS_AHEAD}.")
    return int(text)


def run_days(context: dg.AssetExecutionContext) -> tuple[date, date]:
    """The first and last delivery day of the run."""
    first, last = partition_days(context)
    try:
        return min(first, date.fromisoformat(context.run.tags.get(FIRST_DAY_TAG, str(first)))), last
    except ValueError:
        raise dg.Failure(f"The tag {FIRST_DAY_TAG} is no date. Write it like {first}.", allow_retries=False) from None


def partition_days(context: dg.AssetExecutionContext) -> tuple[date, date]:
    """The first and last day that Dagster marks as materialised when the step ends."""
    days = context.partition_key_range
    return date.fromisoformat(days.start), date.fromisoformat(days.end)
