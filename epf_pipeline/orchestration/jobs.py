"""A job per market, and its two schedules: before gate closure and after the auction."""

import warnings
from collections.abc import Sequence
from datetime import date, time
from zoneinfo import ZoneInfo

import dagster as dg

from epf_pipeline.chain.ingest.collect import known_days
from epf_pipeline.chain.morning import Options
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.orchestration.assets import data_assets, model_asset, morning_assets, result_assets
from epf_pipeline.orchestration.executor import ON_THIS_MACHINE, chain_executor
from epf_pipeline.orchestration.freshness import issued_asset
from epf_pipeline.orchestration.pruning import pruning_definitions
from epf_pipeline.orchestration.resources import MARKET_TAG, LakeResource, as_tags, job_name, model_key
from epf_pipeline.orchestration.watchdog import watchdog_sensor


def first_partition(lake: Lake, market: Market) -> date:
    known = known_days(lake, market)
    return min(market.first_day, known[0] if known else market.first_day, market.clock.today())


def markets_on_offer(lake: Lake) -> list[Market]:
    """Every market in use; in a new lake, the demo."""
    config = read_config(lake)
    return list(config.markets.values()) if lake.config_file.exists() else [config.market("demo")]


def chain_definitions(lake: Lake, own_instance: bool) -> dg.Definitions:
    registry, markets = Registry(read_config(lake).methods, lake.root), markets_on_offer(lake)
    resources = {"epf_lake": LakeResource(root=str(lake.root))}
    return dg.Definitions.merge(
        *(_market_definitions(lake, market, registry, market.methods, list(registry.entries)) for market in markets),
        dg.Definitions(resources=resources, sensors=[watchdog_sensor(lake, own_instance)]),
    )


def lake_definitions(lake: Lake) -> dg.Definitions:
    """For the lake's own instance, all of whose runs are ours to execute and to prune."""
    chains = chain_definitions(lake, own_instance=True)
    specs = [spec for asset in chains.assets or () if isinstance(asset, dg.AssetsDefinition) for spec in asset.specs]
    return dg.Definitions.merge(chains, pruning_definitions(lake, specs), dg.Definitions(executor=chain_executor))


def command_line_job(root: str, market: str, methods: Sequence[str]) -> dg.JobDefinition:
    """A market's job with a choice of methods. Its arguments are plain, so that a worker can rebuild it."""
    lake = Lake.open(root)
    config = read_config(lake)
    definitions = _market_definitions(lake, config.market(market), Registry(config.methods, lake.root), methods, [])
    return definitions.with_resources({"epf_lake": LakeResource(root=root)}).resolve_job_def(job_name(market))


def _market_definitions(
    lake: Lake, market: Market, registry: Registry, methods: Sequence[str], on_offer: Sequence[str]
) -> dg.Definitions:
    """The job runs `methods`. The rest of `on_offer` stands by."""
    days = dg.DailyPartitionsDefinition(
        first_partition(lake, market).isoformat(), timezone=market.timezone, end_offset=2
    )
    in_use = registry.with_members(methods)
    with warnings.catch_warnings():
        # Single-run backfills are what this project rests on; Dagster would remark on them for every asset.
        warnings.filterwarnings("ignore", message=".*backfill_policy.*", category=dg.BetaWarning)
        models = [
            model_asset(market, days, name, registry.entries[name], in_use=name in in_use)
            for name in dict.fromkeys([*in_use, *on_offer])
        ]
        others = [*morning_assets(market), *data_assets(market), *result_assets(market, days, in_use)]
    job = dg.define_asset_job(
        job_name(market.name),
        dg.AssetSelection.assets(*others, *(model_key(market.name, name) for name in in_use)),
        description=f"{market.label}: the whole chain. To launch it for tomorrow, press Show all partitions first.",
        executor_def=chain_executor,
        run_tags={MARKET_TAG: market.name},
    )
    issued = [issued_asset(market)] if market.scheduled else []
    return dg.Definitions(assets=[*others, *models, *issued], jobs=[job], schedules=_schedules(lake, market))


def _schedules(lake: Lake, market: Market) -> list[dg.ScheduleDefinition]:
    morning = (
        f"Forecasts tomorrow before gate closure at {market.gate_closure:%H:%M}, fills gaps, "
        "and scores the days whose prices have arrived."
    )
    evening = "Waits for the auction's results, scores tomorrow's forecast, and moves the outlook on by a day."
    return [
        _schedule(lake, market, "daily", market.run_time, morning, Options(catch_up=True, wait_for_data=True)),
        _schedule(
            lake, market, "after_auction", market.results_time, evening, Options(catch_up=True, after_auction=True)
        ),
    ]


def _schedule(lake: Lake, market: Market, name: str, at: time, about: str, options: Options) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"{market.name}_{name}",
        job_name=job_name(market.name),
        cron_schedule=f"{at.minute} {at.hour} * * *",
        execution_timezone=market.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING if market.scheduled else dg.DefaultScheduleStatus.STOPPED,
        description=about,
    )
    def daily(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if lake.config_file.exists() and market.name not in read_config(lake).markets:
            return dg.SkipReason(f"{market.name} is no longer in epf.toml.")
        tomorrow = context.scheduled_execution_time.astimezone(ZoneInfo(market.timezone)).date() + DAY
        tags = as_tags(options) | {"dagster/priority": "0" if options.after_auction else "10"}
        return dg.RunRequest(partition_key=tomorrow.isoformat(), run_config=ON_THIS_MACHINE, tags=tags)

    return daily
