"""Brings what is computed from the records up to date, so that no reader sees old results as current.

A run does this step by step. A command that only reads does it here, if `epf.toml`, the data or the retrains have
changed since. It fits nothing and changes no record.
"""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version

import duckdb

from epf_pipeline.chain import features, forecasts, issuing, metrics, verdicts
from epf_pipeline.errors import ConfigError, LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import stamp, write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import record_paths
from epf_pipeline.lake.raw import record_file
from epf_pipeline.lake.retrains import retrain_files
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.lake.weather_record import weather_record_file
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.custom.modules import local_sources
from epf_pipeline.queries.market import MarketQueries

log = logging.getLogger(__name__)

_VERSIONS = version("epf_pipeline"), *(step.VERSION for step in (features, forecasts, issuing, metrics, verdicts))


def refresh_market(lake: Lake, config: Config, market: Market, force: bool = False) -> None:
    marker, wanted = lake.folder("verdicts", market.name) / "refreshed.txt", _signature(lake, config, market)
    with suppress(OSError):
        if not force and marker.read_bytes() == wanted:
            return
    forecasts.update_forecasts(lake, market)
    issuing.score_issued(lake, market)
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
    records = [
        record_file(lake, market.name),
        weather_record_file(lake, market.name),
        *retrain_files(lake, market.name),
    ]
    records += record_paths(lake.folder("issued", market.name))
    modules = [str(own.get("class") or own.get("estimator")).partition(":")[0] for own in config.methods.values()]
    sources: list[object] = []
    for module in modules:
        try:
            sources += [content for _, content in local_sources(module, lake.root).values()]
        except (SyntaxError, ValueError, OSError, ImportError) as error:
            sources.append(str(error))
    facts = _VERSIONS, market.model_dump_json(), config.methods, sources, [stamp(file) for file in records]
    return hashlib.sha256(repr(facts).encode()).hexdigest().encode()
