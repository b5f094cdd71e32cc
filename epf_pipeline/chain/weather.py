"""raw -> weather: the market's places, reduced to a few series with issue times."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache

import pandas as pd

from epf_pipeline.chain.ingest.weather_shelf import WeatherShelf, local_weather, request_of, weather_in_force
from epf_pipeline.cleaning.missing_places import LEARNING_SPAN, bridged
from epf_pipeline.errors import InputError
from epf_pipeline.lake import raw
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import issues_file, read_issues, write_issues
from epf_pipeline.lake.parquet import restore_record, stored_signature
from epf_pipeline.lake.raw import Delivery
from epf_pipeline.lake.weather_record import (
    read_weather_deliveries,
    weather_lock,
    weather_record_file,
    write_weather_deliveries,
)
from epf_pipeline.markets.market import Market
from epf_pipeline.progress import progress_bar
from epf_pipeline.sources.operators import open_meteo_places
from epf_pipeline.sources.operators.open_meteo_places import issue_time
from epf_pipeline.sources.weather.reduction import REDUCTION_VERSION, LocalWeather, reduced, series_from, variables_of

log = logging.getLogger(__name__)

_KEY = ["series", "period_start", "issued_at"]
_REPLIES_IN_MEMORY = 256
"""More than the mornings bring in the time from which a missing place is learnt."""


def update_weather(lake: Lake, market: Market) -> bool:
    """Brings the `weather` layer up to date with the raw files; true if it had to be written.

    Only the deliveries that are new since the last time are read, unless the places have changed.
    """
    file = issues_file(lake, market.name, "weather")
    with lake.lock("weather", market.name):
        with weather_lock(lake, market.name):
            restore_record(weather_record_file(lake, market.name))
        deliveries = weather_in_force(lake, market)
        signatures, stored = _signatures(market, deliveries), stored_signature(file)
        if stored == signatures[-1] or (stored is None and not deliveries):
            return False
        done = _still_valid(deliveries, signatures.index(stored), market) if stored in signatures else 0
        frames = [read_issues(lake, market.name, "weather")[[*_KEY, "value"]]] if stored in signatures else []
        reducer = _Reducer(lake, market, deliveries)
        with progress_bar("Reducing the weather", len(deliveries) - done) as advance:
            for position in range(done, len(deliveries)):
                frames += reducer.series_of(position)
                advance(1)
        lost = reducer.lost
        if lost:
            _withdraw(lake, market, lost)
        signature = _signatures(market, [delivery for delivery in deliveries if delivery not in lost])[-1]
        write_issues(lake, market, _newest(frames), signature, layer="weather")
        return True


def late_weather(lake: Lake, market: Market, day: date) -> list[str]:
    """The series whose own issue for delivery day `day` has not been downloaded. An older issue serves meanwhile."""
    if open_meteo_places.NAME not in market.sources:
        return []
    shelves = [WeatherShelf(lake, market, variable) for variable in variables_of(market.places)]
    late = [shelf.variable for shelf in shelves if not shelf.has_issue_for(day)]
    return [name for variable in late for name in series_from(variable, market.places) if market.spec(name).use]


def _signatures(market: Market, deliveries: Sequence[Delivery]) -> list[str]:
    """The layer's signature with none of the deliveries, with the first, with the first two, and so on."""
    settings = f"{REDUCTION_VERSION}{market.model_dump_json(include={'timezone', 'places'})}"
    signatures = [raw.sha256(settings.encode())]
    for delivery in deliveries:
        signatures.append(raw.sha256(f"{signatures[-1]}{delivery.key}".encode()))
    return signatures


def _still_valid(deliveries: Sequence[Delivery], done: int, market: Market) -> int:
    """How many of the first `done` need no second look. History that comes late changes how later gaps are bridged."""
    archived = [request for request in map(request_of, deliveries[done:]) if request and request.run is None]
    oldest = min((issue_time(market.clock, request.first) for request in archived), default=None)
    return next((n for n in range(done) if oldest and deliveries[n].received_at > oldest), done)


class _Reducer:
    """A download's missing places are bridged. A user's file is taken as it is."""

    def __init__(self, lake: Lake, market: Market, deliveries: Sequence[Delivery]) -> None:
        self.lake, self.market, self.deliveries = lake, market, deliveries
        self.lost: list[Delivery] = []
        self._weather = lru_cache(_REPLIES_IN_MEMORY)(self._read)

    def series_of(self, position: int) -> list[pd.DataFrame]:
        delivery, parts, places = self.deliveries[position], self._weather(position), self.market.places
        if request_of(delivery):
            parts = [bridged(part, places, lambda: self._related_to(delivery)) for part in parts]
        return [reduced(part, places) for part in parts]

    def _related_to(self, delivery: Delivery) -> list[LocalWeather]:
        reach = replace(delivery, first_period=delivery.first_period - LEARNING_SPAN.item())
        return [part for n, other in enumerate(self.deliveries) if reach.overlaps(other) for part in self._weather(n)]

    def _read(self, position: int) -> list[LocalWeather]:
        delivery, name = self.deliveries[position], self.market.name
        if (content := raw.load_raw(self.lake, name, delivery)) is None:
            self.lost.append(delivery)
            return []
        try:
            return local_weather(delivery, content, self.market)
        except InputError as error:
            log.warning("%s no longer fits the places of %s, and is left out: %s", delivery.name, name, error)
            return []


def _newest(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Where two deliveries have the same hour of the same issue, the later one counts."""
    if not (frames := [frame for frame in frames if len(frame)]):
        return pd.DataFrame()
    return pd.concat(frames, ignore_index=True).drop_duplicates(_KEY, keep="last").sort_values(_KEY, ignore_index=True)


def _withdraw(lake: Lake, market: Market, lost: list[Delivery]) -> None:
    """So that the next fetch asks for their days again."""
    for delivery in lost:
        log.warning("The raw copy of %s is lost or damaged. `epf fetch %s` can replace it.", delivery.name, market.name)
    with weather_lock(lake, market.name):
        record = read_weather_deliveries(lake, market.name)
        write_weather_deliveries(
            lake, market.name, [replace(row, withdrawn=True) if row in lost else row for row in record]
        )
