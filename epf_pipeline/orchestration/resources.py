"""What a step is given: the lake, and the options of its run."""

import multiprocessing
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Self

import dagster as dg
from joblib.externals.loky import get_reusable_executor
from pydantic import ValidationError

from epf_pipeline.chain.morning import Options, Run
from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.methods.registry import built_in_methods
from epf_pipeline.orchestration.liveness import alive

MARKET_TAG = "epf/market"
BACKFILL_TAG = "dagster/backfill"
_HOW_TO_RESUME = (
    "To resume this backfill after a failure or a cancel, choose Re-execute in its menu: finished days are not "
    "refitted. Dagster's Re-execute from failure does not work on a job's range of days."
)


def job_name(market: str) -> str:
    return f"{market}_chain"


def as_tags(options: Options) -> dict[str, str]:
    """Each option travels as the run's tag `epf/NAME`, which a user can also set in the UI."""
    return {f"epf/{name}": str(value).lower() for name, value in options.model_dump(exclude_defaults=True).items()}


def _options(tags: Mapping[str, str]) -> Options:
    given = {tag.removeprefix("epf/"): text for tag, text in tags.items() if tag.startswith("epf/")}
    try:
        return Options.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ConfigError(f"The tag epf/{fault['loc'][0]} is '{fault['input']}'. {fault['msg']}.") from None


def model_key(market: str, method: str) -> dg.AssetKey:
    return dg.AssetKey([market, "model", slug(method)])


class LakeResource(dg.ConfigurableResource):
    root: str

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        if context.log and context.run and BACKFILL_TAG in context.run.tags:
            context.log.info(_HOW_TO_RESUME)  # a run that is killed cannot say so at its end
        with alive(Lake.open(Path(self.root)), context.run.run_id if context.run else ""):
            try:
                yield self
            finally:
                # Idle workers would keep their memory, and the run's process alive, for five more minutes.
                if multiprocessing.active_children():
                    get_reusable_executor(reuse=True).shutdown(kill_workers=True)

    @contextmanager
    def run(self, context: dg.AssetExecutionContext, market: str) -> Iterator[Run]:
        """Reads `epf.toml` anew, and fails the step with a user's error as its one-line cause."""
        try:
            lake = Lake.open(Path(self.root))
            if market == "demo" and not lake.config_file.exists():
                add_market(lake, market)  # a new lake offers the demo
            config = read_config(lake)
            if market not in config.markets:
                raise ConfigError(f"{market} is no longer in epf.toml. Restart `epf ui`, or reload its definitions.")
            found, options = config.market(market), _options(context.run.tags)
            selected = context.job_def.asset_layer.selected_asset_keys
            methods = [name for name in (*built_in_methods(), *config.methods) if model_key(market, name) in selected]
            has_days = context.has_partition_key or context.has_partition_key_range
            first, last = partition_days(context) if has_days else (found.clock.tomorrow(),) * 2
            first = min(first, options.first_day or first)
            yield Run(lake, config, found, context.run.run_id, list(dict.fromkeys(methods)), first, last, options)
        except EpfError as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        finally:
            if BACKFILL_TAG in context.run.tags and sys.exc_info()[0]:
                context.log.warning(_HOW_TO_RESUME)


def partition_days(context: dg.AssetExecutionContext) -> tuple[date, date]:
    """The first and last day that Dagster marks as materialised when the step ends."""
    days = context.partition_key_range
    return date.fromisoformat(days.start), date.fromisoformat(days.end)
