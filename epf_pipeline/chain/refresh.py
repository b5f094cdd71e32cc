"""Brings what is computed from the records up to date, so that no reader sees old results as current.

A run does this step by step. A command that only reads does it here, if `epf.toml`, the data, the retrains or the
code have changed since. It fits nothing and changes no record.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from epf_pipeline.chain import features, forecasts, metrics
from epf_pipeline.chain.staleness import code_of
from epf_pipeline.cleaning import hourly
from epf_pipeline.engine.digests import digest
from epf_pipeline.errors import ConfigError, LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import stamp, write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import record_file
from epf_pipeline.lake.retrains import retrain_files
from epf_pipeline.lake.warehouse import RELEASE, connect
from epf_pipeline.lake.weather_record import weather_record_file
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.sources import recognition
from epf_pipeline.sources.weather import reduction

log = logging.getLogger(__name__)


def refresh_market(lake: Lake, config: Config, market: Market, force: bool = False) -> None:
    marker, wanted = lake.folder("verdicts", market.name) / "refreshed.txt", _signature(lake, config, market)
    with suppress(OSError):
        if not force and marker.read_bytes() == wanted:
            return
    forecasts.update_forecasts(lake, market)
    metrics.update_metrics(lake, market)
    write_bytes(marker, wanted)


def up_to_date(lake: Lake, only: str | None = None) -> duckdb.DuckDBPyConnection:
    """A read-only connection to the warehouse, in which every market, or `only` one, is up to date."""
    config = read_config(lake)
    for market in config.markets.values():
        if only in (None, market.name):
            try:
                refresh_market(lake, config, market)
            except (ConfigError, LakeError) as error:
                log.warning("The results of %s may be out of date. %s", market.name, error)
    return connect(lake)


@contextmanager
def market_queries(lake: Lake, market: Market) -> Iterator[MarketQueries]:
    with up_to_date(lake, market.name) as connection:
        yield MarketQueries(connection, market)


def _signature(lake: Lake, config: Config, market: Market) -> bytes:
    records = record_file(lake, market.name), weather_record_file(lake, market.name), *retrain_files(lake, market.name)
    code = [RELEASE, recognition.READER_VERSION, hourly.CLEANING_VERSION, reduction.REDUCTION_VERSION]
    code += [features.VERSION, forecasts.VERSION, metrics.VERSION, code_of(Registry(config.methods, lake.root))]
    return digest((code, market.model_dump_json(), config.methods, [stamp(file) for file in records])).encode()
