"""Whose data a market holds, by the record of its deliveries."""

import logging
import re
from dataclasses import dataclass

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import read_deliveries
from epf_pipeline.lake.weather_record import read_weather_deliveries
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.terms import CC_BY, TERMS, Terms, price_terms
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)

_PRICES = ("price", "early_price")


@dataclass(frozen=True, kw_only=True)
class Credit(Terms):
    """A source, and the series that a market has from it. The weather of its places counts as one, `weather`."""

    series: tuple[str, ...]

    @property
    def subject(self) -> str:
        return listed(name.replace("_", " ") for name in self.series)

    @property
    def licence_url(self) -> str:
        return "https://creativecommons.org/licenses/by/4.0/" if self.licence == CC_BY else ""


def market_credits(lake: Lake, market: Market) -> list[Credit]:
    """Those of the target first. A user's own tables name no source, and so earn no credit."""
    try:
        deliveries, weather = read_deliveries(lake, market.name), read_weather_deliveries(lake, market.name)
    except (LakeError, OSError) as error:
        log.warning("The sources of %s cannot be named. %s", market.name, error)
        return []
    given: dict[Terms, set[str]] = {}
    for row in deliveries:
        # An archive may hold the files of several operators.
        for source in set() if row.withdrawn else TERMS.keys() & re.findall(r"\w+", row.source):
            of_prices = price_terms(source, market.zones.get(source), row.licence)
            for series in row.series:
                given.setdefault(of_prices if series in _PRICES else TERMS[source], set()).add(series)
    if any(row.licence and not row.withdrawn for row in weather):
        given.setdefault(TERMS["open_meteo"], set()).add("weather")
    found = [Credit(**vars(terms), series=tuple(sorted(series))) for terms, series in given.items()]
    return sorted(found, key=lambda credit: (market.target not in credit.series, credit.name, credit.series))


def private_use_notices(lake: Lake, market: Market) -> dict[str, str]:
    """By the name of each source whose data may not be passed on."""
    return {
        credit.name: f"{market.name} has its {credit.subject} from {credit.name} ({credit.licence})."
        for credit in market_credits(lake, market)
        if credit.private
    }
