"""Takes weather by place into the raw layer, downloaded or from a user's file, and says which of it counts."""

import logging
from dataclasses import replace
from datetime import date, datetime
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.cleaning.missing_places import enough_places
from epf_pipeline.errors import ConfigError, InputError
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
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.sources.download.feeds import Reply
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.operators import open_meteo_places
from epf_pipeline.sources.operators.open_meteo_api import LICENCE
from epf_pipeline.sources.operators.open_meteo_places import final_days, issue_time, points_of, read_reply, read_run
from epf_pipeline.sources.weather.place_table import read_place_table
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for, series_from
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)

_BY_HAND = "import"
_FEWEST_PLACES = 0.75


def weather_in_force(lake: Lake, market: Market) -> list[Delivery]:
    """The deliveries that the market's series are made from, oldest first.

    A series never joins two models, so a user's files and the downloads exclude each other. A reply that lacks a few
    of the market's present places comes first, and so serves only until its days have been downloaded for all.
    """
    record = [delivery for delivery in read_weather_deliveries(lake, market.name) if not delivery.withdrawn]
    files = [delivery for delivery in record if delivery.origin == _BY_HAND]
    if files and open_meteo_places.NAME not in market.sources:
        return files
    downloads = [(delivery, request) for delivery in record if (request := request_of(delivery))]
    wanted = {variable: set(points_of(variable, market.places)) for variable in {r.variable for _, r in downloads}}
    shares = [len(wanted[r.variable] & set(r.points)) / max(len(wanted[r.variable]), 1) for _, r in downloads]
    partial = [delivery for (delivery, _), share in zip(downloads, shares, strict=True) if _FEWEST_PLACES <= share < 1]
    return partial + [delivery for (delivery, _), share in zip(downloads, shares, strict=True) if share == 1]


def local_weather(delivery: Delivery, content: bytes, market: Market) -> list[LocalWeather]:
    if (request := request_of(delivery)) is None:
        with limits.waived():
            return read_place_table(content, market)
    if request.run is not None:
        return [read_run(content, request.variable, request.points, delivery.received_at, market)]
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
        self.points, self.stored = points_of(variable, market.places), 0

    def whole_days(self) -> set[date]:
        """Those that have their issue from the archive."""
        requests = [request for request in self._requests() if request.run is None]
        return {day for r in requests for day in days_between(r.first, r.last) if day not in r.gaps}

    def has_run_since(self, start: datetime) -> bool:
        return any(request.run is not None and request.run >= start for request in self._requests())

    def has_issue_for(self, day: date) -> bool:
        return day in self.whole_days() or any(request.run and request.first == day for request in self._requests())

    def _requests(self) -> list[WeatherRequest]:
        """Those for this variable at all of its places."""
        requests = filter(None, map(request_of, weather_in_force(self.lake, self.market)))
        return [r for r in requests if r.variable == self.variable and set(self.points) <= set(r.points)]

    def take(self, reply: Reply, first: date, last: date) -> date | None:
        days = final_days(self.market.clock, first, last, now())
        weather = read_reply(reply.content, self.variable, self.points, days, self.market)
        self._warn(reply, weather)
        if np.isnan(weather.values).all():
            return None
        gaps = [day for day in days_between(first, last) if not self._is_whole(weather, day)]
        request = WeatherRequest(variable=self.variable, points=self.points, first=first, last=last, gaps=gaps)
        self._store(reply, weather, request, now())
        return last

    def take_run(self, reply: Reply, run: datetime) -> bool:
        """False if the run does not have the whole week, as while it is still arriving."""
        received_at, first = now(), self.market.clock.tomorrow()
        last = first + (MOST_DAYS_AHEAD - 1) * DAY
        weather = read_run(reply.content, self.variable, self.points, received_at, self.market)
        week = self.market.clock.periods(first, last).tz_convert(None)
        if not week.isin(weather.starts[enough_places(weather.values)]).all():
            return False
        self._warn(reply, weather)
        request = WeatherRequest(variable=self.variable, points=self.points, first=first, last=last, run=run)
        self._store(reply, weather, request, received_at)
        return True

    def save(self) -> None:
        """Nothing is ever left unsaved."""

    def _store(self, reply: Reply, weather: LocalWeather, request: WeatherRequest, received_at: datetime) -> None:
        delivery = replace(
            _delivery(reply.name, reply.content, [weather], self.market),
            origin=open_meteo_places.NAME,
            received_at=received_at,
            options=request.model_dump_json(exclude_none=True),
            source=open_meteo_places.MODEL,
            licence=LICENCE,
        )
        self.stored += _record(self.lake, self.market, delivery, reply.content)

    def _warn(self, reply: Reply, weather: LocalWeather) -> None:
        if weather.impossible:
            log.warning("%s has %d values that no weather has. They count as missing.", reply.name, weather.impossible)
        lacking = np.isnan(weather.values[enough_places(weather.values)]).any(axis=0)
        if places := list(compress(places_for(self.variable, self.market.places), np.atleast_1d(lacking))):
            log.warning(
                "%s lacks values for %s. They are estimated from the places around; if that lasts, change `places`.",
                *(reply.name, listed(place.name or place.point for place in places)),
            )

    def _is_whole(self, weather: LocalWeather, day: date) -> bool:
        """Whether the day's own issue has all its hours at all places. The later days may be absent."""
        clock = self.market.clock
        moments = issue_time(clock, day), clock.instant(day), clock.instant(day + DAY)
        issued, start, end = (np.datetime64(int(moment.timestamp()), "s") for moment in moments)
        values = weather.values[(weather.issued == issued) & (weather.starts < end)]
        return bool(np.isfinite(values).all(axis=1).sum() == (end - start) // np.timedelta64(1, "h"))


def request_of(delivery: Delivery) -> WeatherRequest | None:
    """None for a user's file."""
    return None if delivery.origin == _BY_HAND else WeatherRequest.model_validate_json(delivery.options)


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
