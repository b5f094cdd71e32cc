"""Terna, the Italian grid operator: total load and its forecast, by the quarter-hour."""

import json
import re
from dataclasses import replace
from datetime import date

import numpy as np

from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import stamped_curves
from epf_pipeline.sources.cells.periods import hours_in
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.cells.stamps import Stamps, parse_clock
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import records_sheet
from epf_pipeline.sources.formats.sheets import Sheet, sheet_of, text_of
from epf_pipeline.sources.interface import Context, NoDataError, Reading, markets_of
from epf_pipeline.wording import plain, quoted

TIMEZONE = "Europe/Rome"

_COLUMNS = {"load_actual": "total load [kmg]w", "load_forecast": "forecast total load [kmg]w"}
_LISTS = ("total_load", "totalLoad")
_HOW_TO_GET = "Create an application on Terna's developer portal; it is free."


def read(document: Document, context: Context) -> Reading | None:
    if isinstance(document.json, dict):
        records = next((document.json[key] for key in _LISTS if key in document.json), None)
        if records == []:
            raise NoDataError("is a Terna reply without rows.")
        if not isinstance(records, list):
            return None
        return _read_table(records_sheet(records).below(0), "Terna API reply", context)
    for sheet in document.sheets():
        if (table := sheet.under_header("date", _COLUMNS["load_actual"], "bidding zone")) is not None:
            return _read_table(_decimals_rejoined(table), "Terna total load", context)
    return None


def _code(label: str) -> str:
    return re.sub("nord$", "North", label, flags=re.I)


def _decimals_rejoined(table: Sheet) -> Sheet:
    """The download centre writes decimal commas between comma separators, without quotes."""
    if table.delimiter != "," or len(table.header) != 4 or table.cells.shape[1] == 4:
        return table
    rows = []
    for n, cells in enumerate(table.cells):
        row = [text_of(cell) for cell in cells if cell is not None]
        parts = row[1:-1]
        if len(parts) in (3, 4) and all(part.isdigit() for part in parts):
            splits = [(".".join(parts[:cut]), ".".join(parts[cut:])) for cut in range(len(parts) - 2, 3)]
            # Of three parts, the right split makes load and forecast alike.
            alike = [(a, b) for a, b in splits if len(parts) == 4 or 0.7 * float(b) < float(a) < 1.4 * float(b)]
            if len(alike) != 1:
                raise InputError(f"{table.place(n)}: its commas can be read in two ways. Download it as xlsx.")
            row = [row[0], *alike[0], row[-1]]
        rows.append(row)
    return replace(table, cells=sheet_of(rows).cells)


def _read_table(table: Sheet, layout: str, context: Context) -> Reading:
    table, stamps = dated_rows(table, table.column("date"), context)
    zones = np.array(table.texts(table.column("bidding zone")), dtype=object)
    for row in np.flatnonzero(zones == "")[:1]:
        raise InputError(f"{table.place(row)}: the bidding zone is missing. Correct the row or delete it.")
    wanted = plain(_code(context.zone("terna", zones, _code)))
    own = np.isin(zones, [zone for zone in set(zones) if plain(_code(zone)) == wanted])
    for zone in sorted(set(zones[~own])):
        if not markets_of("terna", _code(zone)):
            context.notes.append(f"rows of the unknown zone {quoted(zone)} were left out.")
    table, stamps = table.take(own), stamps.take(own)
    columns = {name: (n, table.header[n]) for name, label in _COLUMNS.items() if (n := table.find(label)) is not None}
    curves = stamped_curves(table, _with_offsets(stamps, table), TIMEZONE, columns, context, ".")
    return Reading("terna", layout, curves)


def _with_offsets(stamps: Stamps, table: Sheet) -> Stamps:
    """Tells the passes of the repeated hour apart. Older files stamp the second one 02:46 to 02:49."""
    seconds, offsets = stamps.seconds.copy(), stamps.offsets.copy()
    minute = seconds // 60 - (2 * 60 + 46)
    marked = (minute >= 0) & (minute < 4) & (hours_in(stamps.days, TIMEZONE) == 25)
    seconds[marked], offsets[marked] = 2 * 3600 + 900 * minute[marked], 3600
    if (column := table.find("date offset")) is not None:
        for row, text in enumerate(table.texts(column)):
            clock = parse_clock(f"00:00:00{text}")
            if clock is None:
                raise InputError(f"{table.place(row)}: {quoted(text)} is not an offset from UTC. Download it again.")
            offsets[row] = offsets[row] if marked[row] else clock[1]
    return Stamps(stamps.days, seconds, offsets)


def _log_in(client: Client) -> tuple[str, float]:
    form = {
        "client_id": client.credential("EPF_TERNA_CLIENT_ID", _HOW_TO_GET),
        "client_secret": client.credential("EPF_TERNA_CLIENT_SECRET", _HOW_TO_GET),
        "grant_type": "client_credentials",
    }
    answer = client.request("/public-api/access-token", "POST", data=form, retried=(403,))
    try:
        reply = json.loads(answer.content)
        return str(reply["access_token"]), float(reply.get("expires_in", 300)) - 30
    except (ValueError, KeyError, TypeError):
        raise DownloadError("the log-in gave no token. Try again later.") from None


def _feeds(client: Client, market: Market) -> list[Feed]:
    def get(first: date, last: date) -> Reply | None:
        query = {"dateFrom": f"{first:%d/%m/%Y}", "dateTo": f"{last:%d/%m/%Y}", "biddingZone": market.zones["terna"]}
        answer = client.request_with_token(_log_in, "/load/v2.0/total-load", params=query, retried=(403,))
        has_list = re.search(rb'"total_?load"\s*:\s*\[', answer.content, re.I)
        only_a_message = answer.content.rstrip().endswith(b"}") and not has_list
        if only_a_message or not answer.content.strip():
            return None
        return Reply(f"total_load_{first}_{last}.json", answer.content)

    return [Feed("load", ("load_forecast",), get, 60, date(2015, 1, 1))] * ("terna" in market.zones)


SERVICE = Service("https://api.terna.it", 1.1, _feeds)
