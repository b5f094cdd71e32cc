"""Open-Meteo's weather. Only runs made two days ahead or more become forecasts: they precede gate closure."""

import math
import re
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import column_numbers, parse_numbers
from epf_pipeline.sources.cells.periods import instant_periods
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import lists_sheet
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import MINUTE, NO_TIME, SECOND, Context, Reading
from epf_pipeline.sources.operators.open_meteo_api import LICENCE, ask, final_at, service
from epf_pipeline.wording import listed, plain, quoted

_VARIABLES = {"temperature": "temperature_2m", "irradiance": "shortwave_radiation", "wind_speed": "wind_speed_10m"}
_OF_THE_PERIOD_BEFORE = re.compile(r"(radiation|irradiance)(?!_instant)|^(precipitation|rain|snowfall|sunshine)")
_FAR_KM = 1000
_FINAL_TO = re.compile(r"_final-to_(\d{4}-\d\d-\d\d)\.json$")
"""Ends a download's name with its last delivery day. A reply has whole UTC days; the later hours are provisional."""


def read(document: Document, context: Context) -> Reading | None:
    reply, last_day = document.json, _FINAL_TO.search(document.name)
    if isinstance(reply, list) and reply and isinstance(reply[0], dict) and "utc_offset_seconds" in reply[0]:
        if len(reply) > 1:
            raise InputError(f"holds the weather of {len(reply)} places. Ask Open-Meteo for one at a time.")
        reply = reply[0]
    if isinstance(reply, dict) and "utc_offset_seconds" in reply:
        hourly, units = reply.get("hourly"), reply.get("hourly_units")
        if not isinstance(hourly, dict) or not isinstance(units, dict):
            raise InputError("is an Open-Meteo reply without hourly values and units. Ask for `hourly` variables.")
        columns = {f"{name} ({units.get(name, '')})": cells for name, cells in hourly.items()}
        end = context.market.clock.instant(date.fromisoformat(last_day[1]) + DAY) if last_day else None
        return _read_table(lists_sheet(columns).below(0), reply, context, end)
    for sheet in islice(document.sheets(), 1):
        about, table = sheet.under_header("latitude", "utc offset seconds"), sheet.under_header("time")
        if about is not None and table is not None:
            # A block of daily values may follow the hourly one.
            ends = [row for row, text in enumerate(table.texts(table.column("time"))) if text == "time"]
            place = dict(zip((label.replace(" ", "_") for label in about.labels), about.cells[0], strict=False))
            return _read_table(table.take(slice(ends[0] if ends else None)), place, context)
    return None


def _read_table(table: Sheet, about: dict[str, Any], context: Context, end: datetime | None = None) -> Reading:
    """One fixed offset holds for a whole reply, whatever its zone is called. Periods from `end` on are left out."""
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
        starts = periods.starts - earlier
        if end is not None:
            starts[starts >= np.datetime64(int(end.timestamp()), "s")] = NO_TIME
        curves.append(make_curve(series, replace(periods, starts=starts), values, unit, table.place, context))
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


def _get(client: Client, market: Market, path: str, suffix: str, first: date, last: date) -> Reply:
    query = {
        "latitude": str(market.latitude),
        "longitude": str(market.longitude),
        "hourly": ",".join(variable + suffix for variable in _VARIABLES.values()),
    }
    # The reply's days are UTC, and radiation is stamped an hour late.
    content = ask(client, path, query, market.clock.instant(first).date(), market.clock.instant(last + DAY).date())
    return Reply(f"open-meteo{suffix}_{first}_final-to_{last}.json", content)


def _forecast_feeds(client: Client, market: Market) -> list[Feed]:
    get = partial(_get, client, market, "/v1/forecast", "_previous_day2")
    days_ahead = int(final_at(market.clock, market.clock.tomorrow(), 2) <= now())
    feed = Feed("weather forecasts", ("temperature_forecast",), get, 366, date(2024, 1, 2), days_ahead=days_ahead)
    return [feed] * (market.latitude is not None and market.longitude is not None)


def _archive_feeds(client: Client, market: Market) -> list[Feed]:
    get = partial(_get, client, market, "/v1/archive", "")
    feed = Feed("weather", ("temperature",), get, 366, date(1970, 1, 2), days_ahead=-2)
    return [feed] * (market.latitude is not None and market.longitude is not None)


FORECASTS = service("previous-runs-api", _forecast_feeds)
ARCHIVE = service("archive-api", _archive_feeds)
