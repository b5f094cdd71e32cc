"""The verdict on every stored day of a market, as the tables `stale_days` and `methods`."""

import hashlib
from collections import defaultdict
from contextlib import suppress
from datetime import date
from pathlib import Path

import pyarrow as pa

from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.staleness import SETTINGS, Judge
from epf_pipeline.engine.fingerprint import Recipe
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.lake.feature_store import features_file
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, stored_signature, write_table
from epf_pipeline.lake.retrains import read_retrains, retrain_files
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.registry import Registry

VERSION = 2

Verdicts = dict[str, dict[date, str]]
"""The cause of each day that is not up to date, by method."""


def update_verdicts(lake: Lake, config: Config, market: Market) -> Verdicts:
    """Judges every stored day again if anything has changed, and writes `stale_days` and `methods`."""
    registry, table = Registry(config.methods, lake.root), None
    with suppress(MissingDataError):  # without a target, no stored day can stand
        table = update_features(lake, market)
    with lake.lock("verdicts", market.name):
        files = retrain_files(lake, market.name)
        recipes = [Recipe.of(entry.method) for entry in registry.entries.values()]
        stamps = [(file.parent.name, file.name, stamp(file)) for file in (features_file(lake, market.name), *files)]
        facts = VERSION, table is None, stamps, recipes, config.methods, market.methods, market.retired
        signature = hashlib.sha256(repr(facts).encode()).hexdigest()
        days_file, methods_file = (_file(lake, market, name) for name in ("days", "methods"))
        if stored_signature(days_file) != signature or stored_signature(methods_file) != signature:
            rows = [row for file in files for row in read_retrains(file, replaced=True, points_only=True)]
            judge = Judge(registry, table, rows)
            write_table(methods_file, _roles(market, judge), signature)
            write_table(days_file, _stale_days(market, judge), signature)
        return read_verdicts(lake, market)


def up_to_date_methods(lake: Lake, config: Config, market: Market, day: date) -> list[str]:
    """The methods of the daily run, but for those whose forecast of `day` is stale."""
    verdicts = update_verdicts(lake, config, market)
    methods = Registry(config.methods, lake.root).with_members(market.methods)
    return [name for name in methods if verdicts[name].get(day) != SETTINGS]


def read_verdicts(lake: Lake, market: Market) -> Verdicts:
    verdicts: Verdicts = defaultdict(dict)
    table = read_table(_file(lake, market, "days"))
    for row in [] if table is None else table.to_pylist():
        verdicts[row["method"]][row["delivery_day"]] = row["cause"]
    return verdicts


def _file(lake: Lake, market: Market, name: str) -> Path:
    return lake.folder("verdicts", market.name) / f"{name}.parquet"


def _stale_days(market: Market, judge: Judge) -> pa.Table:
    rows = [
        {"market": market.name, "method": name, "delivery_day": day, "cause": cause}
        for name in sorted(judge.current)
        for day, cause in judge.causes(name).items()
        if judge.current[name][day].hourly is not None
    ]
    return pa.Table.from_pylist(rows, TABLES["stale_days"].arrow)


def _roles(market: Market, judge: Judge) -> pa.Table:
    members = {member for name in judge.current for member in judge.member_names(name)}
    of_listed = {member for name in market.methods if name in judge.current for member in judge.member_names(name)}
    daily = set(market.methods)
    with suppress(ConfigError):  # a run reports a listed method that does not exist
        daily |= set(judge.registry.with_members(market.methods))
    roles = dict.fromkeys(members, "member") | dict.fromkeys(market.methods, "listed")
    roles |= dict.fromkeys(judge.current.keys() - judge.registry.entries.keys(), "gone")
    roles |= dict.fromkeys(market.retired, "retired")
    rows = [
        {"market": market.name, "method": name, "role": roles.get(name, "other"), "in_daily_run": name in daily}
        | {"starts_early": name in of_listed}
        for name in sorted(judge.current)
    ]
    return pa.Table.from_pylist(rows, TABLES["methods"].arrow)
