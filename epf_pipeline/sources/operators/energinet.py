"""Energinet's Energi Data Service: day-ahead prices of Denmark and its neighbours, and a gas price, without a key."""

import gzip
import json
from datetime import date
from functools import partial

from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import make_curve, stamped_curves
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.periods import whole_days
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply, Service, is_divisible
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import lists_sheet
from epf_pipeline.sources.interface import Context, NoDataError, Reading

# dataset: the column of its times, and that of its values
_HOURS, _QUARTER_HOURS, _GAS = "Elspotprices", "DayAheadPrices", "GasDailyBalancingPrice"
_COLUMNS = {
    _HOURS: ("HourUTC", "SpotPriceEUR"),
    _QUARTER_HOURS: ("TimeUTC", "DayAheadPriceEUR"),
    _GAS: ("GasDay", "EEXSpotIndexEUR_MWh"),
}
_QUARTER_HOURS_FROM = date(2025, 10, 1)
_FIRST_DAYS = {"DE": date(2018, 10, 1), "SE3": date(2011, 11, 1), "SE4": date(2011, 11, 1)}
"""Zones that had other borders before."""
_AREAS = ("DE", "DK1", "DK2", "NO2", "SE3", "SE4")
_SHARED_ENDING = "_shared.json.gz"  # packed, all six areas take less room than one
_SHARED_DAYS = 10  # the week of revisions and a margin, so that a market that is a few days behind asks alike
_DAYS_PER_REQUEST = 8 * 366
_ADDRESS = "https://api.energidataservice.dk"
_SECONDS_BETWEEN_REQUESTS = 61
"""For each dataset. Some allow only one request in five minutes, and say so when they refuse the second."""


def read(document: Document, context: Context) -> Reading | None:
    reply = document.json
    records = reply.get("records") if isinstance(reply, dict) else None
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        return None
    if not records and (reply.get("dataset") in _COLUMNS or document.name.startswith(tuple(_COLUMNS))):
        raise NoDataError("is an Energinet reply without records.")
    dataset = next((name for name, columns in _COLUMNS.items() if records and set(columns) <= set(records[0])), None)
    if dataset is None or (dataset != _GAS and context.market.currency != "EUR"):
        return None
    if dataset != _GAS and "PriceArea" in records[0]:
        areas = list(dict.fromkeys(str(record.get("PriceArea")) for record in records))
        if document.name.endswith(_SHARED_ENDING) and context.market.zones.get("energinet") not in areas:
            raise NoDataError(f"is an Energinet reply without records for {context.market.name}.")
        area = context.zone("energinet", areas)
        records = [record for record in records if record.get("PriceArea") == area]
    table = lists_sheet({column: [record.get(column) for record in records] for column in _COLUMNS[dataset]}).below(0)
    table, stamps = dated_rows(table, 0, context)
    if dataset == _GAS:
        days = whole_days(stamps.wall, context.market.timezone)
        values = column_numbers(table, 1, context, ".")
        curves = [make_curve("gas_price", days, values, "EUR/MWh", table.place, context)]
    else:
        curves = stamped_curves(table, stamps, "UTC", {"price": (1, "EUR/MWh")}, context, ".")
    return Reading("energinet", f"Energinet {dataset}", curves)


def _get(client: Client, market: Market, area: str, first: date, last: date) -> Reply:
    """Markets share a request where they can, since the service may refuse the second. Gas has no `area`."""
    dataset = _GAS if not area else _QUARTER_HOURS if first >= _QUARTER_HOURS_FROM else _HOURS
    (time, value), today = _COLUMNS[dataset], market.clock.today()
    shared = not area or (client.urgent and area in _AREAS)
    if shared and last >= today - DAY:
        first = min(first, today - _SHARED_DAYS * DAY)
    # The days are Danish, as the auction's are, and `end` is left out. Should the rows be cut, the oldest come.
    query = {"start": str(first), "end": str(last + DAY), "sort": f"{time} ASC", "limit": "0"}
    query["columns"] = f"{time},PriceArea,{value}" if area else f"{time},{value}"
    if area:
        query["filter"] = json.dumps({"PriceArea": _AREAS if shared else [area]})
    if shared:
        packed = gzip.compress(client.shared_request(f"/dataset/{dataset}", query).content, mtime=0)
        return Reply(f"{dataset}_{first}_{last}{_SHARED_ENDING}", packed)
    answer = client.request(f"/dataset/{dataset}", params=query, divisible=is_divisible(first, last))
    return Reply(f"{dataset}_{area}_{first}_{last}.json", answer.content)


def _price_feeds(client: Client, market: Market) -> list[Feed]:
    area = market.zones.get("energinet", "")
    get, earliest = partial(_get, client, market, area), _FIRST_DAYS.get(area, date(2000, 1, 1))
    return [Feed("prices", ("price",), get, _DAYS_PER_REQUEST, earliest, breaks=(_QUARTER_HOURS_FROM,))] * bool(area)


def _gas_feeds(client: Client, market: Market) -> list[Feed]:
    """The Danish spot index follows the other hubs of the continent, so it serves every European zone."""
    get = partial(_get, client, market, "")
    feed = Feed("gas price", ("gas_price",), get, _DAYS_PER_REQUEST, date(2022, 10, 1), days_ahead=-1)
    return [feed] * market.timezone.startswith("Europe/")


PRICES = Service(_ADDRESS, _SECONDS_BETWEEN_REQUESTS, _price_feeds, limits_each_path=True)
GAS = Service(_ADDRESS, _SECONDS_BETWEEN_REQUESTS, _gas_feeds, limits_each_path=True, optional=True)
