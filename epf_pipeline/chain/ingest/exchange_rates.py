"""Downloads the ECB's reference rates for a market whose tariff needs them."""

import logging
import os
from contextlib import suppress
from datetime import timedelta
from xml.etree.ElementTree import ParseError

from defusedxml.ElementTree import fromstring

from epf_pipeline.errors import DownloadError
from epf_pipeline.lake.exchange_rates import ExchangeRates, read_rates, write_rates
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.config import SourceSettings
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import needs_ecb
from epf_pipeline.sources.download.faults import OutOfTimeError
from epf_pipeline.sources.download.http import Client, Deadline
from epf_pipeline.sources.download.pacing import Pace

log = logging.getLogger(__name__)

_ADDRESS, _PATH = "https://www.ecb.europa.eu", "/stats/eurofxref/eurofxref-daily.xml"
_FRESH = timedelta(hours=1)
_PATIENCE = timedelta(seconds=20)
"""An older rate serves nearly as well, so the forecast hardly waits for this one."""


def update_rates(lake: Lake, market: Market) -> None:
    """A failure is only a warning, and leaves the last rates in place."""
    held = read_rates(lake)
    if not needs_ecb(market) or (held and timedelta(0) <= now() - held.fetched_at < _FRESH):
        return
    address = os.environ.get("EPF_MIRROR") or _ADDRESS
    try:
        with Client("ecb", address, Pace(0), SourceSettings(attempts=2), lake.root / "locks" / "pacing") as client:
            client.deadline = Deadline(now() + _PATIENCE)
            write_rates(lake, _read(client.request(_PATH).content))
    except (DownloadError, OutOfTimeError) as error:
        instead = f"Those of {held.day} serve" if held else "The tariff waits for them, or for an `exchange_rate`"
        log.warning("The ECB's exchange rates did not arrive. %s. The cause: %s", instead, error)


def _read(content: bytes) -> ExchangeRates:
    with suppress(ParseError, ValueError, LookupError):
        (day,) = fromstring(content).findall(".//{*}Cube[@time]")
        rates = {cube.attrib["currency"]: cube.attrib["rate"] for cube in day}
        if rates:
            fields = {"day": day.attrib["time"], "fetched_at": now(), "per_euro": rates | {"EUR": "1"}}
            return ExchangeRates.model_validate(fields)
    raise DownloadError("the reply is not one day's table of rates.")
