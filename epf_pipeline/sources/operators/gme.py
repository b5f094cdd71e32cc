"""GME, the Italian exchange: yearly workbooks, daily XML, the website's exports, and its official API."""

import base64
import json
import math
import re
from dataclasses import replace
from datetime import date
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from epf_pipeline.arrays import Integers
from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.periods import counted_periods
from epf_pipeline.sources.cells.rows import dated_rows, period_numbers
from epf_pipeline.sources.download.faults import CredentialError
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.archives import unpack
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import records_sheet
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, NoDataError, Reading
from epf_pipeline.wording import listed, plain, quoted

TIMEZONE = "Europe/Rome"

_DATE = r"(data|date|data date)( yyyymmdd)?|flowdate"
_HOUR = r"ora|hour|ora hour"
_PERIOD = r"periodo|period|periodo period"
_ZONES = {
    "PUN": r"pun( index)?( gme)?|italia|italy",
    "NORD": r"nord|north(ern italy)?",
    "CNOR": r"cnor|centro nord|cente?ral northern italy",
    "CSUD": r"csud|centro sud|cente?ral southern italy",
    "SUD": r"sud|south(ern italy)?",
    "CALA": r"cala|calabria",
    "SICI": r"sici|sicilia|sicily",
    "SARD": r"sard|sardegna|sardinia",
}
_OTHER_PRODUCT = r"(?<![a-z])(mi ?(a ?)?\d|msd|xbid|fabbisogno|quantita|volumi|transiti|convenzionali|liquidita)"
_MEND = "Get the day-ahead prices: market MGP, 'Prezzi'."
_QUARTER_HOURS_FROM = date(2025, 10, 1)
_HOW_TO_GET = "Register for GME's API, or download its yearly workbooks by hand and use `epf import`."
_FAULT = re.compile(r"quota|limit|exceed|unauthori|denied|invalid|error|expired", re.I)


def read(document: Document, context: Context) -> Reading | None:
    if document.xml is not None:
        return _read_xml(document.xml, context) if document.xml.tag == "NewDataSet" else None
    if document.json is not None:
        return _read_api(document, context)
    # The original workbooks have volumes in the same layout as prices.
    has_price_sheet = any(re.match(r"prezzi( prices)?$", plain(name)) for name in document.sheet_names)
    for sheet in document.sheets("prezzi( prices)?" if has_price_sheet and not context.options.sheet else ".*"):
        if (table := sheet.under_header(_DATE, _ZONES["NORD"], _ZONES["SICI"])) is not None:
            _check_product(table, document)
            layout = "GME workbook" if "cnor" in table.labels else "GME web export"
            return _prices(table, _zone_column(table, context), layout, context)
        table = sheet.under_header(_DATE, "mwh|eur mwh") if re.match(r"m(gp|i ?a?\d) ", plain(sheet.name)) else None
        if table is not None:
            _check_product(table, document)
            zone = "PUN" if "pun" in plain(sheet.name) else sheet.name.partition("-")[2]
            context.zone("gme", [zone], _code)
            return _prices(table, len(table.header) - 1, "GME web export", context)
    return None


def _code(label: str) -> str:
    return next((code for code, pattern in _ZONES.items() if re.fullmatch(pattern, plain(label))), label)


def _check_product(table: Sheet, document: Document) -> None:
    for text in (table.name, document.name.rpartition("/")[2]):
        if re.search(_OTHER_PRODUCT + "|acquisti|vendite", plain(text)):
            kind = "demand (Fabbisogno)" if "fabbisogno" in plain(text) else "another product"
            raise InputError(f"is GME's {quoted(text)}, which holds {kind}, not day-ahead prices. {_MEND}")
    if table.find("total italy|totale? italia|totale") is not None:
        raise InputError(f"holds GME's demand (Fabbisogno) or volumes, not day-ahead prices. {_MEND}")


def _zone_column(table: Sheet, context: Context) -> int:
    not_zones = f"{_DATE}|{_HOUR}|{_PERIOD}|mercato|granularity|"
    zones = [name for name in table.header if not re.fullmatch(not_zones, plain(name))]
    return table.header.index(context.zone("gme", zones, _code))


def _prices(table: Sheet, column: int, layout: str, context: Context, mark: str = "") -> Reading:
    hour, period = table.find(_HOUR), table.find(_PERIOD)
    if hour is None and period is None:
        raise InputError("has one row a day: daily means, not hourly prices. Export it again by hour or period.")
    table, stamps = dated_rows(table, table.column(_DATE), context, usual="dd/mm/yyyy", fill_down=True)
    numbers, minutes = _numbering(table, hour, period)
    periods = counted_periods(stamps.days, numbers, minutes, TIMEZONE, table.place)
    values = column_numbers(table, column, context, mark)
    return Reading("gme", layout, [make_curve("price", periods, values, "EUR/MWh", table.place, context)])


def _numbering(table: Sheet, hour: int | None, period: int | None) -> tuple[Integers, Integers]:
    """Each row's number within its day, and its length in minutes."""
    hours = period_numbers(table, hour) if hour is not None else np.zeros(len(table), dtype=np.int64)
    numbers, minutes = hours.copy(), np.full(len(table), 60)
    if period is None:
        return numbers, minutes
    fine = np.array([text not in ("", "0") for text in table.texts(period)])
    numbers[fine] = period_numbers(table.take(fine), period)
    if (stated := table.find("granularity")) is not None:
        lengths = {"PT30": 30, "PT60": 60}
        minutes[fine] = [lengths.get(text.upper()[:4], 15) for text in table.take(fine).texts(stated)]
    elif hour is None:
        minutes[fine] = 15
    elif fine.any():
        # Periods are counted through the day, so the hour that each falls in gives their length.
        fits = [n for n in (60, 30, 15) if ((numbers[fine] - 1) * n // 60 + 1 == hours[fine]).all()]
        if not fits and numbers[fine].max() > 4:
            row = np.flatnonzero(fine & ((numbers - 1) // 4 + 1 != hours))[0]
            raise InputError(f"{table.place(row)}: period {numbers[row]} is not in hour {hours[row]}. Correct the row.")
        minutes[fine] = fits[0] if fits else 15
        if not fits:
            numbers[fine] += (hours[fine] - 1) * 4
    return numbers, minutes


def _check_market(table: Sheet) -> None:
    column = table.find("mercato|market")
    others = sorted(set(table.texts(column)) - {"MGP"}) if column is not None else []
    if others:
        raise InputError(f"holds prices of GME's market {listed(others)}, not of the day-ahead market MGP. {_MEND}")


def _read_xml(root: Element, context: Context) -> Reading:
    rows = [row for row in root if row.tag != "schema"]
    if not rows:
        raise NoDataError("is a GME file without rows. Download it again once the auction is published.")
    for other in {row.tag for row in rows} - {"Prezzi", "Prezzi15", "Prezzi30"}:
        raise InputError(f"is GME's '{other}', another product than day-ahead prices. {_MEND}")
    table = records_sheet([{cell.tag: cell.text for cell in row} for row in rows]).below(0)
    _check_market(table)
    return _prices(table, _zone_column(table, context), "GME XML", context, mark=",")


def _read_api(document: Document, context: Context) -> Reading | None:
    reply = document.json
    if isinstance(reply, dict):
        envelope = {key.lower(): value for key, value in reply.items()}
        if not {"contentresponse", "resultrequest"} & set(envelope):
            return None
        if not envelope.get("contentresponse"):
            raise NoDataError(f"is a GME reply without data: {quoted(envelope.get('resultrequest'))}.")
        try:
            members = list(unpack("", base64.b64decode(str(envelope["contentresponse"]))))
        except ValueError:
            members = []
        if len(members) != 1:
            raise InputError("is a GME reply whose content is damaged. Download it again.")
        reply = replace(document, content=members[0][1]).json
        if reply == []:
            raise NoDataError("is a GME reply without rows.")
    if not (isinstance(reply, list) and reply and all(isinstance(row, dict) for row in reply)):
        return None
    if not {"flowdate", "zone", "price"} <= {key.lower() for key in reply[0]}:
        return None
    table = records_sheet([{key.lower(): value for key, value in row.items()} for row in reply]).below(0)
    _check_market(table)
    zones = table.texts(table.header.index("zone"))
    table = table.take(np.array(zones) == context.zone("gme", zones, _code))
    return _prices(table, table.header.index("price"), "GME API reply", context, mark=".")


def _fields(content: bytes) -> dict[str, Any]:
    """The manual and the service disagree on the case of keys."""
    try:
        return {key.lower(): value for key, value in json.loads(content).items()}
    except (ValueError, AttributeError):
        raise DownloadError("the reply is not whole JSON. Try again later.") from None


def _log_in(client: Client) -> tuple[str, float]:
    login, password = (client.credential(name, _HOW_TO_GET) for name in ("EPF_GME_LOGIN", "EPF_GME_PASSWORD"))
    reply = _fields(client.request("/Auth", "POST", json={"Login": login, "Password": password}).content)
    if not (reply.get("success") and reply.get("token")):
        raise CredentialError(
            f"the log-in was refused ({reply.get('reason')}). Check EPF_GME_LOGIN and EPF_GME_PASSWORD; "
            "a password expires after six months."
        )
    return str(reply["token"]), math.inf


def _feeds(client: Client, market: Market) -> list[Feed]:
    """From the API alone: the website and its archives may not be fetched without written consent."""

    def get(first: date, last: date) -> Reply | None:
        body = {
            "Platform": "PublicMarketResults",
            "Segment": "MGP",
            "DataName": "ME_ZonalPrices",
            "IntervalStart": int(f"{first:%Y%m%d}"),
            "IntervalEnd": int(f"{last:%Y%m%d}"),
            "Attributes": {"GranularityType": "PT15"} if first >= _QUARTER_HOURS_FROM else {},
        }
        answer = client.request_with_token(_log_in, "/RequestData", method="POST", json=body)
        reply = _fields(answer.content or b"{}")
        if reply.get("contentresponse"):
            return Reply(f"MGP_ZonalPrices_{first}_{last}.json", answer.content)
        if _FAULT.search(str(reply.get("resultrequest"))):
            raise DownloadError(f"the request was refused ({reply['resultrequest']}).")
        return None

    # Ten calls a minute make three years a matter of four minutes.
    feed = Feed("prices", ("price",), get, 31, date(2004, 4, 1), first_fetch_days=1096, breaks=(_QUARTER_HOURS_FROM,))
    return [feed] * ("gme" in market.zones)


SERVICE = Service("https://api.mercatoelettrico.org/request/api/v1", 6.5, _feeds)
