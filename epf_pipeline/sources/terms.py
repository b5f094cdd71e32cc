"""Whom to credit for the data of each source, and on what terms it may be used. Summaries, not legal advice."""

from dataclasses import dataclass, replace

CC_BY = "CC BY 4.0"
_OPEN_AT_ENERGY_CHARTS = "AT BE CH CZ DE-AT-LU DE-LU DK1 DK2 FR HU IT-North NL NO2 PL SE4 SI"
"""The zones whose prices it has from SMARD.de, by its documentation."""


@dataclass(frozen=True)
class Terms:
    name: str
    url: str
    licence: str
    private: bool = False
    """The data may not be passed on."""


TERMS = {
    "benchmark": Terms("Lago et al. (2021)", "https://zenodo.org/records/4624805", "no licence found"),
    "energinet": Terms("Energinet", "https://www.energidataservice.dk", CC_BY),
    "energy_charts": Terms("Energy-Charts.info", "https://energy-charts.info", CC_BY),
    "entsoe": Terms("ENTSO-E Transparency Platform", "https://transparency.entsoe.eu", "credit required"),
    "gme": Terms("GME", "https://www.mercatoelettrico.org", "private use only", private=True),
    "isone": Terms("ISO New England", "https://www.iso-ne.com", "personal use only", private=True),
    "nordpool": Terms("Nord Pool", "https://www.nordpoolgroup.com", "no redistribution", private=True),
    "omie": Terms("OMIE", "https://www.omie.es", "free use, unaltered and with credit"),
    "open_meteo": Terms("Open-Meteo.com", "https://open-meteo.com", CC_BY),
    "terna": Terms("Terna", "https://www.terna.it", "no licence found"),
}


def price_terms(source: str, zone: str | None, stated: str) -> Terms:
    """Some sources have other terms for prices. `zone` is the source's code, and `stated` the reply's own licence."""
    terms = TERMS[source]
    if source != "energy_charts":
        return replace(terms, licence="no redistribution", private=True) if source == "entsoe" else terms
    # IT-North is documented as open and has answered that it is not, so the stricter of the two holds.
    if zone in _OPEN_AT_ENERGY_CHARTS.split() and (not stated or stated.startswith(CC_BY)):
        return replace(terms, name=f"Bundesnetzagentur | SMARD.de through {terms.name}")
    return replace(terms, licence="private and internal use only, derived data included", private=True)
