"""The readers of operators' files, and the services that a market can download from."""

from collections.abc import Callable

from epf_pipeline.sources import simulated_file
from epf_pipeline.sources.download.feeds import Service
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.interface import Context, Reading
from epf_pipeline.sources.operators import (
    benchmark,
    energinet,
    energy_charts,
    entsoe,
    entsoe_exports,
    gme,
    isone,
    nordpool,
    omie,
    open_meteo,
    open_meteo_places,
    terna,
)

Reader = Callable[[Document, Context], Reading | None]
"""Returns None for a file that is not its operator's."""

# These know what --time and --series cannot say, such as a fixed offset, so they are asked in any case.
ALWAYS_ASKED: tuple[Reader, ...] = (simulated_file.read, open_meteo.read, energy_charts.read)
READERS: tuple[Reader, ...] = (
    gme.read,
    isone.read,
    omie.read,
    nordpool.read,
    entsoe.read,
    entsoe_exports.read,
    terna.read,
    energinet.read,
    benchmark.read,
)

# By the name used in `sources`
SERVICES: dict[str, Service] = {
    "benchmark": benchmark.SERVICE,
    "energinet": energinet.PRICES,
    "energinet_gas": energinet.GAS,
    "energy_charts": energy_charts.PRICES,
    "energy_charts_forecasts": energy_charts.FORECASTS,
    "energy_charts_load": energy_charts.LOAD,
    "entsoe": entsoe.SERVICE,
    "entsoe_exaa": entsoe.EXAA,
    "gme": gme.SERVICE,
    "isone": isone.SERVICE,
    "omie": omie.SERVICE,
    "open_meteo": open_meteo.FORECASTS,
    "open_meteo_archive": open_meteo.ARCHIVE,
    open_meteo_places.NAME: open_meteo_places.SERVICE,
    "terna": terna.SERVICE,
}
