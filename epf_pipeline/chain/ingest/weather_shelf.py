"""Takes weather by place into the raw layer, downloaded or from a user's file, and says which of it counts."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.errors import ConfigError, DownloadError, InputError
from epf_pipeline.lake import raw
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.raw import Delivery
from epf_pipeline.lake.weather_record import (
    WeatherRequest,
    read_weather_deliveries,
    weather_lock,
    write_weather_deliveries,
)
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.feeds import Reply
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.operators import open_meteo_places
from epf_pipeline.sources.operators.open_meteo_api import LICENCE
from epf_pipeline.sources.operators.open_meteo_places import final_days, issue_time, points_of, read_reply
from epf_pipeline.sources.weather.place_table import read_place_table
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for, series_from

_BY_HAND = "import"


def weather_in_force(lake: Lake, market: Market) -> list[Delivery]:
    """The deliveries that the market's series are made from, oldest first.

    A series never joins two models or two sets of places. So a user's files and the downloads exclude each other,
    and a reply counts only if it has every place that the market has now.
    """
    record = [delivery for delivery in read_weather_deliveries(lake, market.name) if not delivery.withdrawn]
    files = [delivery for delivery in record if delivery.origin == _BY_HAND]
    if files and open_meteo_places.NAME not in market.sources:
        return files
    downloads = [(delivery, _request_of(delivery)) for delivery in record if delivery.origin != _BY_HAND]
    wanted = {variable: set(points_of(variable, market.places)) for variable in {r.variable for _, r in downloads}}
    return [
        delivery
        for delivery, request in downloads
        if wanted[request.variable] and wanted[request.variable] <= set(request.points)
    ]


def local_weather(delivery: Delivery, content: bytes, market: Market) -> list[LocalWeather]:
    if delivery.origin == _BY_HAND:
        with limits.waived():
            return read_place_table(content, market)
    request = _request_of(delivery)
    days = final_days(market.clock, request.first, request.last, delivery.received_at)
    return [read_reply(content, request.variable, request.points, days, market)]


def import_weather(lake: Lake, market: Market, path: Path) -> bool:
    """Stores a user's table of weather by place; false if it was there already."""
    if open_meteo_places.NAME in market.sources:
        raise ConfigError(
            f"{market.name} downloads its weather, and two models are not joined into one series. "
            f"Take {open_meteo_places.NAME} out of its `sources` in epf.toml first."
        )
    try:
        limits.check_file_size(path.stat().st_size)
        content = path.read_bytes()
        weather = read_place_table(content, market, is_new=True)
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return _record(lake, market, _delivery(path.name, content, weather, market), content)


class WeatherShelf:
    """For the feed of one variable. A reply is stored as it comes, since it is large and took part of a quota."""

    def __init__(self, lake: Lake, market: Market, variable: str) -> None:
        self.lake, self.market, self.variable = lake, market, variable
        self.stored = 0

    def whole_days(self) -> set[date]:
        downloads = [row for row in weather_in_force(self.lake, self.market) if row.origin != _BY_HAND]
        requests = [request for request in map(_request_of, downloads) if request.variable == self.variable]
        return {day for r in requests for day in days_between(r.first, r.last) if day not in r.gaps}

    def take(self, reply: Reply, first: date, last: date) -> date | None:
        market, points = self.market, points_of(self.variable, self.market.places)
        weather = read_reply(reply.content, self.variable, points, final_days(market.clock, first, last, now()), market)
        known = np.isfinite(weather.values)
        if not known.any():
            return None
        for column, place in enumerate(places_for(self.variable, market.places)):
            if not known[:, column].any():
                name = place.name or place.point
                raise DownloadError(f"there are no values for {name}. If that lasts, take it out of `places`.")
        gaps = [day for day in days_between(first, last) if not self._is_whole(weather, day)]
        request = WeatherRequest(variable=self.variable, points=points, first=first, last=last, gaps=gaps)
        delivery = replace(
            _delivery(reply.name, reply.content, [weather], market),
            origin=open_meteo_places.NAME,
            options=request.model_dump_json(),
            source=open_meteo_places.MODEL,
            licence=LICENCE,
        )
        self.stored += _record(self.lake, market, delivery, reply.content)
        return last

    def save(self) -> None:
        """Nothing is ever left unsaved."""

    def _is_whole(self, weather: LocalWeather, day: date) -> bool:
        """Whether the day's own issue has all its hours at all places. The later days may be absent."""
        clock = self.market.clock
        moments = issue_time(clock, day), clock.instant(day), clock.instant(day + DAY)
        issued, start, end = (np.datetime64(int(moment.timestamp()), "s") for moment in moments)
        values = weather.values[(weather.issued == issued) & (weather.starts < end)]
        return bool(np.isfinite(values).all(axis=1).sum() == (end - start) // np.timedelta64(1, "h"))


def _request_of(delivery: Delivery) -> WeatherRequest:
    return WeatherRequest.model_validate_json(delivery.options)


def _delivery(name: str, content: bytes, weather: list[LocalWeather], market: Market) -> Delivery:
    """As for a user's file."""
    starts = pd.DatetimeIndex(np.concatenate([part.starts for part in weather]), tz="UTC")
    arrays = [array for part in weather for array in (part.starts, part.issued, part.values)]
    return Delivery(
        name=name,
        sha256=raw.sha256(content),
        origin=_BY_HAND,
        received_at=now(),
        options="{}",
        skipped=[],
        source="table",
        layout="weather by place",
        licence="",
        series=[series for part in weather for series in series_from(part.variable, market.places)],
        first_period=starts.min().to_pydatetime(),
        last_period=starts.max().to_pydatetime(),
        values_sha256=raw.sha256(b"".join(array.tobytes() for array in arrays)),
    )


def _record(lake: Lake, market: Market, delivery: Delivery, content: bytes) -> bool:
    """False if it would change nothing. Replies carry the time that they took, so they are known by their values."""
    with weather_lock(lake, market.name):
        record = read_weather_deliveries(lake, market.name)
        rivals = [
            row for row in record if not row.withdrawn and row.origin == delivery.origin and row.overlaps(delivery)
        ]
        last = rivals[-1] if rivals else None
        if last and last.values_sha256 == delivery.values_sha256 and last.options == delivery.options:
            if last.sha256 == delivery.sha256:
                raw.store_raw(lake, market.name, last, content)
            if last.sha256 == delivery.sha256 or delivery.origin != _BY_HAND:
                return False
        raw.store_raw(lake, market.name, delivery, content)
        write_weather_deliveries(lake, market.name, [*record, delivery])
        return True
