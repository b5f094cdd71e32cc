"""A market's sources: the client of each, what it gives, and which of the defaults the market could still add."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from epf_pipeline.chain.ingest.importing import check_real
from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.markets.config import Config, SourceSettings
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.download.pacing import Pace
from epf_pipeline.sources.operators import open_meteo_places
from epf_pipeline.sources.registry import SERVICES
from epf_pipeline.wording import listed

_NO_SETTINGS = Config({}, {}, {})


def check_sources(config: Config, market: Market, sources: Sequence[str]) -> None:
    """Raises for a source that does not exist or does not cover the market. Sends nothing."""
    check_real(market)
    for name in [*sources, *config.sources]:
        if name not in SERVICES:
            hint = suggestion(name, SERVICES)
            if name.replace("_", "") == "nordpool":
                hint = " Nord Pool's terms forbid automatic downloads; energy_charts and entsoe have its prices."
            raise ConfigError(f"There is no source '{name}'.{hint} The sources are {listed(SERVICES)}.")
    for source in sources:
        if not series_of(source, market):
            covering = listed(name for name in SERVICES if series_of(name, market))
            mend = f"Its sources are {covering}." if covering else "Set its `zones` in epf.toml, or use `epf import`."
            if source == open_meteo_places.NAME:
                mend = "Give it `places` in epf.toml."
            raise ConfigError(f"{source} has nothing for {market.name}. {mend}")


def client_of(source: str, config: Config, ledgers: Path) -> Client:
    """`ledgers` is the folder through which processes share the services' limits."""
    # energy_charts_forecasts is the same service as energy_charts, so it shares its settings unless it has its own.
    parent = source.rpartition("_")[0]
    service, operator = SERVICES[source], parent if parent in SERVICES else source
    settings = config.sources.get(source) or config.sources.get(operator) or SourceSettings()
    address, quotas = (service.paid[1], ()) if service.paid and is_paid(source) else (service.base_url, service.quotas)
    if mirror := os.environ.get("EPF_MIRROR"):
        address = mirror.rstrip("/") + urlsplit(address).path
    seconds = settings.seconds_between_requests
    pace = Pace(service.seconds_between_requests if seconds is None else seconds, service.burst, quotas)
    return Client(source, settings.base_url or address, pace, settings, ledgers / operator, service.limits_each_path)


def is_paid(source: str) -> bool:
    paid = SERVICES[source].paid
    return paid is not None and bool(os.environ.get(paid[0], "").strip())


def series_of(source: str, market: Market) -> set[str]:
    """What a source gives this market; nothing if there is no such source."""
    feeds = SERVICES[source].feeds(client_of(source, _NO_SETTINGS, Path()), market) if source in SERVICES else []
    return {series for feed in feeds for series in feed.series}


def sources_to_add(market: Market) -> tuple[str, ...]:
    """The default sources that would give the market a series which its own sources do not."""
    given = {series for source in market.sources for series in series_of(source, market)}
    if "load_forecast" in given:
        given.add("national_load_forecast")
    return tuple(source for source in market.default_sources if series_of(source, market) - given)


def command_to_add(market: Market) -> str:
    """The command that adds `sources_to_add`; empty if there are none."""
    options = "".join(f" --source {source}" for source in sources_to_add(market))
    return options and f"epf fetch {market.name}{options}"
