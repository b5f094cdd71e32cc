"""The keyless services as they behave over time: what is published when, their real limits, and their troubles.

All of it follows `now()`, so under `simulated_clock` a year takes no waiting:

    with simulated_clock(start) as clock, serving(services := LiveServices()) as address:
        point_at(lake, address)
        services.troubles.append(Trouble("open_meteo", "hang", start, start + timedelta(hours=1)))
        clock.move_to(later)
"""

import json
import math
import re
import threading
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from unittest.mock import patch

import httpx
import numpy as np
import pandas as pd
import time_machine

from epf_pipeline.markets.clock import DAY, MarketClock, days_between, now
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.sources.download import http
from epf_pipeline_tests.sources import made_up, world
from epf_pipeline_tests.sources.loopback import HANGING, PAGE, PATIENCE, Services
from epf_pipeline_tests.sources.made_up import SWITCH, market

CET = MarketClock("Europe/Brussels")
PRICES_AT, LOAD_FORECAST_AT = time(13, 30), time(9, 45)
SWISS_SWITCH = date(2026, 11, 4)
RUN_DELAY = pd.Timedelta(hours=7, minutes=45)
FAULTS = {
    "hang": "time-out",
    "unavailable": (503, PAGE, {"Retry-After": "180"}),
    "throttle": (429, "Too many requests", {"Retry-After": "120"}),
    "error under 200": (200, "Unexpected error while streaming data: timeoutReached"),
}
ALWAYS = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)
KINDS = (*FAULTS, "late")
SERVICE_OF_PATH = {"/price": "energy_charts", "/public": "energy_charts", "/v1/": "open_meteo", "/dataset": "energinet"}


@contextmanager
def simulated_clock(start, tick=False):
    """A pause moves the clock and takes no time. So does a request that hangs, by as long as its client would wait."""
    send = httpx.HTTPTransport.handle_request

    def send_without_waiting(transport, request):
        request.headers[PATIENCE] = "none"
        response = send(transport, request)
        if response.status_code != HANGING:
            return response
        response.close()
        clock.shift(request.extensions["timeout"]["read"])
        raise httpx.ReadTimeout("timed out")

    with (
        time_machine.travel(start, tick=tick) as clock,
        patch.object(http, "pause", clock.shift),
        patch.object(httpx.HTTPTransport, "handle_request", send_without_waiting),
    ):
        yield clock


@dataclass(frozen=True)
class Trouble:
    """`kind` is one of `KINDS`. A service that is late has only what it had a day before."""

    service: str
    kind: str
    start: datetime = ALWAYS[0]
    end: datetime = ALWAYS[1]


def service_of(request):
    return next((name for path, name in SERVICE_OF_PATH.items() if request.path.startswith(path)), None)


def market_of(code):
    """The first preset whose zone at Energy-Charts starts so: `DK1`, `de`."""
    zones = {name: preset.get("zones", {}).get("energy_charts", "") for name, preset in PRESETS.items()}
    fitting = [name for name, zone in zones.items() if zone.upper().startswith(code.upper()) and name != "de_at_lu"]
    return market(fitting[0])


class LiveServices(Services):
    """Energy-Charts, Energinet and Open-Meteo, with the data of `world` from `first` on."""

    def __init__(self, first=date(2010, 1, 1)):
        super().__init__(first, date(2028, 1, 1))
        self.troubles, self.run_delay, self.key = [], RUN_DELAY, "made-up-weather-key"
        self.refusals = Counter()
        """How many requests each service has refused for its limits."""
        self.weight_spent = 0
        self._buckets, self._spent, self._lock = {}, Counter(), threading.Lock()

    def fault(self, request):
        return super().fault(request) or next((FAULTS[kind] for kind in FAULTS if self._has(request, kind)), None)

    def answer(self, request):
        with self._lock:
            refusal = self._refusal(request)
            self.refusals[service_of(request)] += refusal is not None
        return refusal or super().answer(request)

    def energy_charts(self, request):
        query, is_price = request.query, request.path == "/price"
        if not is_price and (query["production_type"], query["forecast_type"]) != ("load", "day-ahead"):
            return 404, "no content available"
        first, last = (date.fromisoformat(query[key]) for key in ("start", "end"))
        last = min(last, self._newest_day(request, PRICES_AT if is_price else LOAD_FORECAST_AT))
        times = self._periods(first, last, SWISS_SWITCH if query.get("bzn") == "CH" else SWITCH)
        if times.empty:
            return 404, "no content available"
        if is_price:
            return 200, made_up.energy_charts_reply(world.price(market_of(query["bzn"]), times))
        return 200, made_up.energy_charts_reply(world.load(market_of(query["country"]), times), "forecast_values")

    def energinet_prices(self, request, area, first, last):
        times = self._periods(first, min(last, self._newest_day(request, PRICES_AT)))
        return world.price(market_of(area), times)

    def energinet_gas(self, request, first, last):
        days = days_between(max(first, self.first), min(last, self._newest_day(request, time(8)) - 2 * DAY))
        return pd.Series(world.gas_price(days), pd.DatetimeIndex(days)) if days else None

    def open_meteo(self, request):
        """The hours whose own run has not come yet have the values of the newest run that has."""
        query = request.query
        if query.get("apikey", self.key) != self.key:
            return 400, json.dumps({"error": True, "reason": "The supplied API key is invalid."})
        newest_run = (pd.Timestamp(self._moment(request)) - self.run_delay).floor("6h")
        times = MarketClock("UTC").periods(*self._weather_days(query))
        archived = times >= pd.Timestamp(max(self.first, date(2024, 3, 5)), tz="UTC")
        if "run" in query:
            newest_run, arrived = pd.Timestamp(query["run"], tz="UTC"), newest_run
            if newest_run > arrived:
                return 200, "Unexpected error while streaming data: modelRunUnavailable"
            archived &= (times >= newest_run) & (times <= newest_run + (6 if newest_run.hour % 12 else 15) * DAY)
        else:
            archived &= ~np.isin(times.date, list(self.absent))
        least_lead = np.asarray((times.floor("6h") - newest_run) / pd.Timedelta(days=1))
        stamps, replies = times.strftime("%Y-%m-%dT%H:%M").tolist(), []
        for latitude, longitude in self._places(query):
            hourly, units = {"time": stamps}, {"time": "iso8601"}
            for name in query["hourly"].split(","):
                variable, lead = re.fullmatch(r"(.*?)(?:_previous_day(\d))?", name).groups()
                leads = np.maximum(int(lead or 0), np.ceil(least_lead).astype(int))
                values = world.weather(variable, latitude, longitude, times, least_lead if "run" in query else leads)
                hourly[name] = np.where(archived, values, None).tolist()
                units[name] = {"w": "m/s", "t": "°C", "s": "W/m²"}[variable[0]]
            cell = {"latitude": round(latitude * 4) / 4, "longitude": round(longitude * 4) / 4}
            replies.append(cell | {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly})
        return 200, json.dumps(replies if len(replies) > 1 else replies[0], separators=(",", ":"))

    def _weather_days(self, query):
        if "run" in query:
            first = date.fromisoformat(query["run"][:10])
            return first, first + (int(query.get("forecast_days", 7)) - 1) * DAY
        return date.fromisoformat(query["start_date"]), date.fromisoformat(query["end_date"])

    def _places(self, query):
        return list(zip(*(map(float, query[key].split(",")) for key in ("latitude", "longitude")), strict=True))

    def _has(self, request, kind):
        service = service_of(request)
        return any((t.service, t.kind) == (service, kind) and t.start <= now() < t.end for t in self.troubles)

    def _moment(self, request):
        return now() - timedelta(days=self._has(request, "late"))

    def _newest_day(self, request, published_at):
        local = pd.Timestamp(self._moment(request)).tz_convert(CET.timezone)
        return local.date() + DAY * (local.time() >= published_at)

    def _periods(self, first, last, switch=SWITCH):
        first = max(first, self.first)
        return CET.periods(first, min(last, switch - DAY)).append(CET.periods(max(first, switch), last, 15))

    def _refusal(self, request):
        match service_of(request):
            case "energy_charts":
                return self._take_token(request.path, 30, 2 if request.path == "/price" else 4)
            case "energinet":
                return self._take_token(request.path, 60 if "Gas" in request.path else 300, 1)
            case "open_meteo" if "apikey" not in request.query:
                return self._charge(request.query)
        return None

    def _take_token(self, path, seconds, burst):
        moment = now().timestamp()
        tokens, counted_at = self._buckets.get(path, (burst, moment))
        tokens = min(burst, tokens + abs(moment - counted_at) / seconds)
        if tokens < 1:
            return 429, "Too many requests", {"Retry-After": str(math.ceil((1 - tokens) * seconds))}
        self._buckets[path] = tokens - 1, moment
        return None

    def _charge(self, query):
        """The counters are checked before a request and charged after it."""
        limits = {"Minutely": (60, 600), "Hourly": (3600, 5000), "Daily": (86_400, 10_000)}
        periods = {word: (word, now().timestamp() // seconds) for word, (seconds, _) in limits.items()}
        for word, (_, limit) in limits.items():
            if self._spent[periods[word]] >= limit:
                return 429, json.dumps({"error": True, "reason": f"{word} API request limit exceeded."})
        days = len(days_between(*self._weather_days(query)))
        weight = len(self._places(query)) * max(1, len(query["hourly"].split(",")) / 10 * max(1, days / 14))
        if weight > 5000:
            return 400, json.dumps({"error": True, "reason": "Your API call requests too much data."})
        self._spent.update(dict.fromkeys(periods.values(), weight))
        self.weight_spent += weight
        return None
