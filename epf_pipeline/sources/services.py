"""The services that `epf fetch` and the raw asset can download from, by the name used in `sources`."""

from epf_pipeline.sources.download.feeds import Service
from epf_pipeline.sources.operators import benchmark, energy_charts, entsoe, gme_api, isone, omie, open_meteo, terna

SERVICES: dict[str, Service] = {
    "benchmark": benchmark.SERVICE,
    "energy_charts": energy_charts.PRICES,
    "energy_charts_forecasts": energy_charts.FORECASTS,
    "entsoe": entsoe.SERVICE,
    "gme": gme_api.SERVICE,
    "isone": isone.SERVICE,
    "omie": omie.SERVICE,
    "open_meteo": open_meteo.FORECASTS,
    "open_meteo_archive": open_meteo.ARCHIVE,
    "terna": terna.SERVICE,
}
