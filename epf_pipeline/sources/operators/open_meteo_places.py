"""The weather at a market's places, from one model at Open-Meteo: its newest run, and the archive of its earlier ones.

A feed's day D stands for one issue: what could be known on the morning before D about D and the five days after it.
That is `_previous_day2` for D, `_previous_day3` for the day after, and so on to the seventh, where the archive ends.
"""

import json
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Integers, Times
from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.markets.clock import DAY, MarketClock, days_between, now
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.places import Place
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.sources.download.feeds import Feed, Reply
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.interface import HOUR
from epf_pipeline.sources.operators.open_meteo_api import ask, ask_for_run, final_at, service, weight
from epf_pipeline.sources.weather.ranges import RANGES
from epf_pipeline.sources.weather.reduction import LocalWeather, places_for, series_from, variables_of

NAME = "open_meteo_places"
MODEL = "ecmwf_ifs025"
"""It covers the world, and has wind at 100 m and every lead from March 2024. Unpinned, the model would change."""

_FIRST_DAY = date(2024, 3, 13)
_LEADS = range(2, 8)
_AT_LEADS = [f"_previous_day{lead}" for lead in _LEADS]
_RUN_DAYS = 11
"""From yesterday's run to the eighth day after today, on any clock. Up to 14 days cost the same."""
_EARLIEST_ARRIVAL = timedelta(hours=6)
_MOST_DAYS = 366
_WEIGHT_PER_REQUEST = 150
"""A quarter of a minute's quota. That is a reply of about 4 MB, however many places there are."""
# variable: its name at Open-Meteo, and the factor of each unit that it may come in
_VARIABLES = {
    "wind": ("wind_speed_100m", {"m/s": 1.0, "km/h": 1 / 3.6}),
    "radiation": ("shortwave_radiation", {"W/m²": 1.0}),
    "temperature": ("temperature_2m", {"°C": 1.0}),
}
_FARTHEST_CELL_DEGREES = 1.0
_SECONDS = "datetime64[s]"
_Hours = tuple[Times, Times, Integers]
"""For each hour of each issue: its start, the issue time, and the position of its lead."""


def issue_time(clock: MarketClock, day: date) -> datetime:
    """When the issue for delivery day `day` counts as known: at 06:00 UTC on the day before, in Europe."""
    return max(final_at(clock, day + ahead * DAY, lead) for ahead, lead in enumerate(_LEADS))


def points_of(variable: str, places: Sequence[Place]) -> list[str]:
    """What a request for this variable lists, in its order."""
    return list(dict.fromkeys(place.point for place in places_for(variable, places)))


def read_reply(content: bytes, variable: str, points: list[str], days: Sequence[date], market: Market) -> LocalWeather:
    """The issues for `days`, from the archive's reply for `points`. Its other hours may be provisional."""
    return _read(content, variable, points, market, _AT_LEADS, _hours_of_issues(market.clock, days))


def read_run(content: bytes, variable: str, points: list[str], received_at: datetime, market: Market) -> LocalWeather:
    """One issue, known from its receipt. It has the week after that day, and a day more for the evening's outlook."""
    today = received_at.astimezone(ZoneInfo(market.timezone)).date()
    starts = market.clock.periods(today + DAY, today + (MOST_DAYS_AHEAD + 1) * DAY).tz_convert(None).to_numpy(_SECONDS)
    issued = np.full(len(starts), int(received_at.timestamp())).astype(_SECONDS)
    return _read(content, variable, points, market, [""], (starts, issued, np.zeros(len(starts), np.int64)))


def _read(
    content: bytes, variable: str, points: list[str], market: Market, suffixes: list[str], hours: _Hours
) -> LocalWeather:
    try:
        parsed = json.loads(content)
        replies = parsed if isinstance(parsed, list) else [parsed]
        if len(replies) != len(points):
            raise DownloadError(f"the reply holds {len(replies)} places, where {len(points)} were asked for.")
        for reply, point in zip(replies, points, strict=True):
            _check_position(reply, point)
        origin = _first_stamp(replies)
        stamped = np.stack([_by_lead(reply, variable, suffixes) for reply in replies], axis=-1)
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError("is not Open-Meteo's hourly weather at the leads that were asked for.") from None
    columns = pd.Index(points).get_indexer([place.point for place in places_for(variable, market.places)])
    stamped = np.where(columns >= 0, stamped[:, :, columns], np.nan)
    impossible = (stamped < RANGES[variable][0]) | (stamped > RANGES[variable][1])
    stamped[impossible] = np.nan
    # Radiation is the mean of the hour before its stamp; the others hold at their stamp.
    hourly = stamped[:, 1:] if variable == "radiation" else (stamped[:, :-1] + stamped[:, 1:]) / 2
    starts, issued, leads = hours
    rows = (starts - origin) // HOUR
    inside = (rows >= 0) & (rows < hourly.shape[1])
    values = hourly[leads[inside], rows[inside]]
    return LocalWeather(variable, starts[inside], issued[inside], values, int(impossible.sum()))


def _check_position(reply: dict[str, Any], point: str) -> None:
    latitude, longitude = map(float, point.split(","))
    apart = abs(reply["latitude"] - latitude), abs((reply["longitude"] - longitude + 180) % 360 - 180)
    if max(apart) > _FARTHEST_CELL_DEGREES:
        raise DownloadError(f"the reply has {reply['latitude']},{reply['longitude']} in the place of {point}.")


def _first_stamp(replies: list[dict[str, Any]]) -> np.datetime64:
    times, offset = replies[0]["hourly"]["time"], replies[0]["utc_offset_seconds"]
    stamps = np.array(times, dtype=_SECONDS) - np.timedelta64(offset, "s")
    alike = all((reply["hourly"]["time"], reply["utc_offset_seconds"]) == (times, offset) for reply in replies)
    if not alike or (np.diff(stamps) != HOUR).any():
        raise InputError("does not have the same consecutive hours for all places.")
    return np.datetime64(stamps[0], "s")


def _by_lead(reply: dict[str, Any], variable: str, suffixes: list[str]) -> Floats:
    """(leads, stamps)"""
    name, factors = _VARIABLES[variable]
    rows = []
    for key in (name + suffix for suffix in suffixes):
        values, unit = np.array(reply["hourly"][key], dtype=float), reply["hourly_units"][key]
        if len(values) != len(reply["hourly"]["time"]) or (unit not in factors and np.isfinite(values).any()):
            raise InputError(f"does not have {key} in {next(iter(factors))} for each of its hours.")
        rows.append(values * factors.get(unit, 1.0))
    return np.stack(rows)


def _hours_of_issues(clock: MarketClock, days: Sequence[date]) -> _Hours:
    starts, issued, leads = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for day in days:
        midnights = [int(clock.instant(day + ahead * DAY).timestamp()) for ahead in range(len(_LEADS) + 1)]
        starts.append(np.arange(midnights[0], midnights[-1], 3600))
        issued.append(np.full(len(starts[-1]), int(issue_time(clock, day).timestamp())))
        leads.append(np.searchsorted(midnights, starts[-1], side="right") - 1)
    return np.concatenate(starts).astype(_SECONDS), np.concatenate(issued).astype(_SECONDS), np.concatenate(leads)


def final_days(clock: MarketClock, first: date, last: date, received_at: datetime) -> list[date]:
    """Those whose issue was no longer provisional when a reply came."""
    return [day for day in days_between(first, last) if issue_time(clock, day) <= received_at]


def recent_runs() -> list[datetime]:
    """The starts of the runs that may have arrived and are fresher than the archive, newest first.

    Only the runs of 00 and 12 UTC reach a week ahead.
    """
    moment = now()
    newest = moment.replace(hour=moment.hour // 12 * 12, minute=0, second=0, microsecond=0)
    return [run for run in (newest, newest - DAY / 2) if moment - run >= _EARLIEST_ARRIVAL]


def get_run(client: Client, market: Market, variable: str, run: datetime) -> Reply | None:
    content = ask_for_run(client, _query(market, variable, [""]), run, _RUN_DAYS)
    return None if content is None else Reply(f"{MODEL}_{variable}_run_{run:%Y-%m-%dT%H}.json", content)


def _get(client: Client, market: Market, variable: str, first: date, last: date) -> Reply:
    start, end = market.clock.instant(first), market.clock.instant(last + len(_LEADS) * DAY)
    content = ask(client, "/v1/forecast", _query(market, variable, _AT_LEADS), start.date(), end.date())
    return Reply(f"{MODEL}_{variable}_{first}_{last}.json", content)


def _query(market: Market, variable: str, suffixes: list[str]) -> dict[str, str]:
    latitudes, longitudes = zip(*(point.split(",") for point in points_of(variable, market.places)), strict=True)
    return {
        "latitude": ",".join(latitudes),
        "longitude": ",".join(longitudes),
        "models": MODEL,
        "hourly": ",".join(_VARIABLES[variable][0] + suffix for suffix in suffixes),
        # By default a point at sea is moved to the nearest land.
        "cell_selection": "nearest" if variable == "wind" else "land",
    }


def _feeds(client: Client, market: Market) -> list[Feed]:
    days_ahead = int(issue_time(market.clock, market.clock.tomorrow()) <= now())

    def feed(variable: str) -> Feed:
        weight_per_day = weight(len(points_of(variable, market.places)), len(_LEADS), _MOST_DAYS) / _MOST_DAYS
        get, series = partial(_get, client, market, variable), series_from(variable, market.places)
        days = min(int(_WEIGHT_PER_REQUEST / weight_per_day), _MOST_DAYS)
        return Feed(variable, series, get, days, _FIRST_DAY, days_ahead=days_ahead, revised=False, by_place=True)

    return [feed(variable) for variable in variables_of(market.places)]


SERVICE = service("previous-runs-api", _feeds, optional=True)
