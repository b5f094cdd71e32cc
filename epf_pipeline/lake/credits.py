"""Whose data a market holds, by the record of its deliveries."""

import re
from dataclasses import dataclass

from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import read_deliveries
from epf_pipeline.lake.weather_record import read_weather_deliveries
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.terms import TERMS, Terms, price_terms
from epf_pipeline.wording import listed


@dataclass(frozen=True)
class Credit:
    series: tuple[str, ...]
    """The weather of a market's places counts as one series, `weather`."""
    terms: Terms

    @property
    def subject(self) -> str:
        return listed(name.replace("_", " ") for name in self.series)


def market_credits(lake: Lake, market: Market) -> list[Credit]:
    """Those of the target first. A user's own tables name no source, and so earn no credit."""
    given: dict[Terms, set[str]] = {}
    for row in read_deliveries(lake, market.name):
        # An archive may hold the files of several operators.
        for source in [] if row.withdrawn else sorted(TERMS.keys() & re.findall(r"\w+", row.source)):
            of_prices = price_terms(source, market.zones.get(source), row.licence)
            for series in row.series:
                is_price = market.spec(series).unit.endswith("/MWh") or series == market.target
                given.setdefault(of_prices if is_price else TERMS[source], set()).add(series)
    if any(row.licence and not row.withdrawn for row in read_weather_deliveries(lake, market.name)):
        given.setdefault(TERMS["open_meteo"], set()).add("weather")
    found = [Credit(tuple(sorted(series)), terms) for terms, series in given.items()]
    return sorted(found, key=lambda credit: (market.target not in credit.series, credit.terms.name))


def private_use_notices(lake: Lake, market: Market) -> dict[Terms, str]:
    """A sentence on each source whose data may not be passed on."""
    return {
        credit.terms: f"{market.name} has its {credit.subject} from {credit.terms.name}: {credit.terms.licence}."
        for credit in market_credits(lake, market)
        if credit.terms.private
    }
