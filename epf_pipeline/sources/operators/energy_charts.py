"""Energy-Charts (Fraunhofer ISE): prices by bidding zone and forecasts by country, without a key."""

import re
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.sources.cells.curves import stamped_curves
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply, Service, is_divisible
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import lists_sheet, records_sheet
from epf_pipeline.sources.interface import Context, NoDataError, Reading, ReadOptions
from epf_pipeline.wording import quoted

SWISS_LOAD_FORECAST_FROM = date(2023, 1, 1)
"""Before this day, what was published as the forecast is the real load times a constant."""

_FORECASTS = {
    "load": "load_forecast",
    "solar": "solar_forecast",
    "wind_onshore": "wind_onshore_forecast",
    "wind_offshore": "wind_offshore_forecast",
}
_ZONES = {preset.get("zones", {}).get("energy_charts") for preset in PRESETS.values()} - {None}
_OFF_THE_AUCTION_CLOCK = ("BG", "EE", "FI", "GR", "IE", "IE(SEM)", "LT", "LV", "PT", "RO")
_FIRST_DAY = date(2015, 1, 1)  # a request that starts earlier is refused whole
_FIRST_DAYS = {"DE-LU": date(2018, 10, 1), "AT": date(2018, 10, 1)}
_DAYS_PER_REQUEST = 5 * 366
_NO_DATA = b"no content available"
_ADDRESS = "https://api.energy-charts.info"
_SECONDS_BETWEEN_REQUESTS = 31
"""Two a minute, with a second for requests that take unequal times to arrive."""


def read(document: Document, context: Context) -> Reading | None:
    reply = document.json
    if not isinstance(reply, dict):
        return None
    if "unix_seconds" in reply:
        key = next((key for key in ("price", "forecast_values") if key in reply), None)
        if key is None:
            raise InputError("is an Energy-Charts reply of another product. Get /price or /public_power_forecast.")
        table = lists_sheet({name: reply[name] for name in ("unix_seconds", key)}).below(0)
        time, column = 0, 1
    elif isinstance(reply.get("data"), list) and {"license", "interval_minutes"} <= set(reply):
        if not reply["data"]:
            raise NoDataError("is an Energy-Charts reply without values.")
        table, key = records_sheet(reply["data"]).below(0), "price"
        time, column = table.column("timestamp"), table.column("values day ahead price")
    else:
        return None
    series = _series(reply, key, context)
    if key == "price":
        _check_zone(document, context)
    if reply.get("deprecated") is True:
        context.notes.append("Energy-Charts marks this request as deprecated, so it may stop working.")
    table, stamps = dated_rows(table, time, context)
    unit = str(reply.get("unit") or ("EUR/MWh" if key == "price" else "MW"))
    curves = stamped_curves(table, stamps, "UTC", {series: (column, unit)}, context, ".")
    licence = str(reply.get("license_info", reply.get("license", "")))
    return Reading("energy_charts", "Energy-Charts reply", curves, licence)


def _series(reply: dict[str, Any], key: str, context: Context) -> str:
    named = [name for name, column in context.options.series.items() if column == key]
    if context.options.series and not named:
        raise InputError(f"has only the column '{key}'. Give --series NAME={key}.")
    if key == "price":
        return named[0] if named else "price"
    if reply.get("forecast_type", "day-ahead") != "day-ahead":
        raise InputError(
            f"holds the {quoted(reply['forecast_type'])} forecast, which is not known at gate closure. "
            "Ask for forecast_type=day-ahead."
        )
    series = named[0] if named else _FORECASTS.get(str(reply.get("production_type")))
    if series is None:
        raise InputError(f"does not say what it forecasts. Name it, as in --series load_forecast={key}.")
    return series


def _check_zone(document: Document, context: Context) -> None:
    """A reply does not name its zone, so the file's name is all there is to go by."""
    own = context.options.zone or context.market.zones.get("energy_charts")
    for part in reversed(document.name.split("/")):
        for zone in sorted(_ZONES, key=lambda zone: (-len(zone), zone)):
            spelling = re.escape(zone).replace(r"\-", "[-_]")
            if re.search(rf"(?<![A-Za-z0-9]){spelling}(?![A-Za-z0-9])", part, re.I if len(zone) > 2 else 0):
                context.zone("energy_charts", [zone])
                return
    if own is None and not context.custom:
        raise InputError(f"is an Energy-Charts reply, and Energy-Charts has no prices for {context.market.name}.")


def _get(client: Client, path: str, name: str, query: dict[str, str], first: date, last: date) -> Reply | None:
    # `start` and `end` are the zone's civil days, which outside CET straddle two auctions.
    margin = DAY * (query.get("bzn", query.get("country", "")).upper() in _OFF_THE_AUCTION_CLOCK)
    days = {"start": str(max(first - margin, _FIRST_DAY)), "end": str(last + margin)}
    answer = client.request(path, params=query | days, expected=(404,), divisible=is_divisible(first, last))
    if answer.status == 404 and _NO_DATA not in answer.content.lower():
        raise DownloadError(f"there is no such address ({client.gist(answer)}). Check base_url, or try again later.")
    return Reply(f"{name}_{first}_{last}.json", answer.content) if answer.status == 200 else None


def _price_feeds(client: Client, market: Market) -> list[Feed]:
    zone = market.zones.get("energy_charts", "")
    get = partial(_get, client, "/price", f"price_{zone}", {"bzn": zone})
    earliest, latest = _FIRST_DAYS.get(zone, _FIRST_DAY), date(2018, 9, 30) if zone == "DE-AT-LU" else None
    return [Feed("prices", ("price",), get, _DAYS_PER_REQUEST, earliest, latest=latest)] if zone else []


def _forecast_feed(client: Client, country: str, kind: str, series: str) -> Feed:
    def get(first: date, last: date) -> Reply | None:
        query = {"country": country, "production_type": kind, "forecast_type": "day-ahead"}
        reply = _get(client, "/public_power_forecast", f"{kind}_forecast_{country}", query, first, last)
        return reply and replace(reply, options=ReadOptions(series={series: "forecast_values"}))

    earliest = SWISS_LOAD_FORECAST_FROM if (country, kind) == ("ch", "load") else _FIRST_DAY
    return Feed(series, (series,), get, _DAYS_PER_REQUEST, earliest)


def _country(market: Market) -> tuple[str, bool]:
    """The code of the zone's country, and whether the zone is the whole of it."""
    zone = market.zones.get("energy_charts", "IT-" * ("gme" in market.zones)).replace("DE-LU", "DE")
    return zone[:2].lower(), len(zone) == 2


def _forecast_feeds(client: Client, market: Market) -> list[Feed]:
    country, whole = _country(market)
    return [_forecast_feed(client, country, kind, series) for kind, series in _FORECASTS.items() if whole]


def _load_feeds(client: Client, market: Market) -> list[Feed]:
    """A part of a country gets the whole country's load, under a name that keeps it apart from its own."""
    country, whole = _country(market)
    series = "load_forecast" if whole else "national_load_forecast"
    return [_forecast_feed(client, country, "load", series)] if country else []


PRICES = Service(_ADDRESS, _SECONDS_BETWEEN_REQUESTS, _price_feeds, burst=2, limits_each_path=True)
FORECASTS = Service(_ADDRESS, _SECONDS_BETWEEN_REQUESTS, _forecast_feeds, burst=4, limits_each_path=True)
LOAD = replace(FORECASTS, feeds=_load_feeds, optional=True)
