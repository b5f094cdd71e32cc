"""Open-Meteo's weather. Only runs made two days ahead or more become forecasts: they precede gate closure."""

import math
import re
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import column_numbers, parse_numbers
from epf_pipeline.sources.cells.periods import instant_periods
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import lists_sheet
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import MINUTE, SECOND, Context, Reading
from epf_pipeline.wording import listed, plain, quoted

LICENCE = "Open-Meteo: CC BY 4.0"

_VARIABLES = {"temperature": "temperature_2m", "irradiance": "shortwave_radiation", "wind_speed": "wind_speed_10m"}
_OF_THE_PERIOD_BEFORE = re.compile(r"(radiation|irradiance)(?!_instant)|^(precipitation|rain|snowfall|sunshine)")
_FAR_KM = 1000


def read(document: Document, context: Context) -> Reading | None:
    reply = document.json
    if isinstance(reply, list) and reply and isinstance(reply[0], dict) and "utc_offset_seconds" in reply[0]:
        if len(reply) > 1:
            raise InputError(f"holds the weather of {len(reply)} places. Ask Open-Meteo for one at a time.")
        reply = reply[0]
    if isinstance(reply, dict) and "utc_offset_seconds" in reply:
        hourly, units = reply.get("hourly"), reply.get("hourly_units")
        if not isinstance(hourly, dict) or not isinstance(units, dict):
            raise InputError("is an Open-Meteo reply without hourly values and units. Ask for `hourly` variables.")
        columns = {f"{name} ({units.get(name, '')})": cells for name, cells in hourly.items()}
        return _read_table(lists_sheet(columns).below(0), reply, context)
    for sheet in islice(document.sheets(), 1):
        about, table = sheet.under_header("latitude", "utc offset seconds"), sheet.under_header("time")
        if about is not None and table is not None:
            # A block of daily values may follow the hourly one.
            ends = [row for row, text in enumerate(table.texts(table.column("time"))) if text == "time"]
            place = dict(zip((label.replace(" ", "_") for label in about.labels), about.cells[0], strict=False))
            return _read_table(table.take(slice(ends[0] if ends else None)), place, context)
    return None


def _read_table(table: Sheet, about: dict[str, Any], context: Context) -> Reading:
    """One fixed offset holds for a whole reply, whatever its zone is called."""
    cells = [about.get(key) for key in ("utc_offset_seconds", "latitude", "longitude")]
    offset, latitude, longitude = parse_numbers(cells, lambda _: "its location", context, ".")
    if not abs(offset) <= 14 * 3600:
        raise InputError("has no usable utc_offset_seconds. Download it again.")
    _note_distance(latitude, longitude, context)
    table, stamps = dated_rows(table, table.column("time( .*)?"), context)
    if len(table) > 1 and not stamps.seconds.any():
        raise InputError("holds daily weather. Ask Open-Meteo for `hourly` variables.")
    offsets = np.where(np.isnan(stamps.offsets), offset, stamps.offsets).astype(np.int64)
    periods = instant_periods(stamps.wall - offsets * SECOND, table.place, context)
    curves = []
    for series, column in _columns(table, context).items():
        variable, _, unit = table.header[column].partition(" ")
        earlier = periods.minutes * MINUTE * bool(_OF_THE_PERIOD_BEFORE.search(variable.lower()))
        values = column_numbers(table, column, context, ".")
        shifted = replace(periods, starts=periods.starts - earlier)
        curves.append(make_curve(series, shifted, values, unit, table.place, context))
    return Reading("open_meteo", "Open-Meteo weather", curves, LICENCE)


def _columns(table: Sheet, context: Context) -> dict[str, int]:
    variables = {plain(name.partition("(")[0]): n for n, name in enumerate(table.header)}
    found = {}
    for series, wanted in context.options.series.items():
        name = plain(_VARIABLES.get(wanted, wanted).partition("(")[0])
        if name not in variables:
            raise InputError(f"has no variable {quoted(wanted)}. Give --series one of {listed(table.header[1:])}.")
        found[series] = variables[name]
    for series, variable in _VARIABLES.items() if not found else ():
        spelling = plain(variable).replace("wind speed", "wind ?speed")
        for name, suffix in ((series, "( previous day0)?"), (f"{series}_forecast", " previous day[2-7]")):
            fitting = sorted(label for label in variables if re.fullmatch(spelling + suffix, label))
            found |= {name: variables[fitting[0]]} if fitting else {}
    if not found:
        raise InputError(f"has none of {listed(_VARIABLES.values())}. Name a variable with --series NAME=VARIABLE.")
    return found


def _note_distance(latitude: float, longitude: float, context: Context) -> None:
    market = context.market
    if market.latitude is not None and market.longitude is not None:
        east = (longitude - market.longitude) * math.cos(math.radians((latitude + market.latitude) / 2))
        if (kilometres := 111 * math.hypot(latitude - market.latitude, east)) > _FAR_KM:
            context.notes.append(f"this is the weather of a place about {kilometres:,.0f} km from {market.name}.")


def _get(client: Client, market: Market, path: str, suffix: str, first: date, last: date) -> Reply | None:
    # The reply's days are UTC, and radiation is stamped an hour late.
    start, end = market.clock.instant(first).date(), last + DAY
    query = {
        "latitude": market.latitude,
        "longitude": market.longitude,
        "hourly": ",".join(variable + suffix for variable in _VARIABLES.values()),
        "wind_speed_unit": "ms",
        "start_date": str(start),
        "end_date": str(end),
    }
    answer = client.request(path, params=query)
    return Reply(f"open-meteo{suffix}_{first}_{last}.json", answer.content) if answer.content else None


def _forecast_feeds(client: Client, market: Market) -> list[Feed]:
    get = partial(_get, client, market, "/v1/forecast", "_previous_day2")
    feed = Feed("weather forecasts", ("temperature_forecast",), get, 366, date(2024, 1, 2))
    return [feed] * (market.latitude is not None and market.longitude is not None)


def _archive_feeds(client: Client, market: Market) -> list[Feed]:
    get = partial(_get, client, market, "/v1/archive", "")
    feed = Feed("weather", ("temperature",), get, 366, date(1970, 1, 2), days_ahead=-2)
    return [feed] * (market.latitude is not None and market.longitude is not None)


FORECASTS = Service("https://previous-runs-api.open-meteo.com", 1, _forecast_feeds)
ARCHIVE = Service("https://archive-api.open-meteo.com", 1, _archive_feeds)
