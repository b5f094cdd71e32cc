"""The services that `epf fetch` and the raw asset can download from, by the name used in `sources`."""

from epf_pipeline.sources.download.feeds import Service
from epf_pipeline.sources.operators import (
    benchmark,
    energinet,
    energy_charts,
    entsoe,
    gme_api,
    isone,
    omie,
    open_meteo,
    open_meteo_places,
    terna,
)

SERVICES: dict[str, Service] = {
    "benchmark": benchmark.SERVICE,
    "energinet": energinet.PRICES,
    "energinet_gas": energinet.GAS,
    "energy_charts": energy_charts.PRICES,
    "energy_charts_forecasts": energy_charts.FORECASTS,
    "energy_charts_load": energy_charts.LOAD,
    "entsoe": entsoe.SERVICE,
    "entsoe_exaa": entsoe.EXAA,
    "gme": gme_api.SERVICE,
    "isone": isone.SERVICE,
    "omie": omie.SERVICE,
    "open_meteo": open_meteo.FORECASTS,
    "open_meteo_archive": open_meteo.ARCHIVE,
    open_meteo_places.NAME: open_meteo_places.SERVICE,
    "terna": terna.SERVICE,
}
