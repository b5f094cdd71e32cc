"""Nord Pool: the old Elspot tables and the data portal's exports. Its terms forbid automatic downloads."""

import re

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.curves import stamped_curves
from epf_pipeline.sources.cells.rows import dated_rows, with_clock_times
from epf_pipeline.sources.cells.stamps import timezone_named_in
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import records_sheet
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, NoDataError, Reading
from epf_pipeline.wording import plain, quoted

TIMEZONE = "Europe/Oslo"

_AREAS = {"oslo": "NO1", "kr sand": "NO2", "molde|tr heim": "NO3", "troms.{0,3}": "NO4", "bergen": "NO5"}
_AREAS |= {"de lu|de": "GER"}


def read(document: Document, context: Context) -> Reading | None:
    if isinstance(document.json, dict):
        entries = document.json.get("multiAreaEntries", document.json.get("multiIndexEntries"))
        return _read_reply(entries, document, context) if isinstance(entries, list) else None
    for sheet in document.sheets():
        if (table := sheet.under_header("hours", r"sys|se[1-4]|dk[12]|oslo")) is not None:
            return _read_elspot(table, document, context)
        if (table := sheet.under_header(r"delivery start \w+", r"delivery end \w+", r"\w+ price \w{3}")) is not None:
            return _read_portal(table, document, context)
    return None


def _code(label: str) -> str:
    return next((code for pattern, code in _AREAS.items() if re.fullmatch(pattern, plain(label))), label)


def _check_product(document: Document, title: str = "") -> None:
    name = plain(document.name.rpartition("/")[2])
    other = re.search(r"intraday|\bida ?\d|regulating|elbas|volumes?|consumption|production|capacit|flow", name)
    named = re.search(r"[\w ]* in \S*mwh?\b", title, re.I)
    if (named and not re.search(r"(elspot|day.ahead) prices", title, re.I)) or (other and not named):
        what = named[0] if named else document.name
        raise InputError(f"is Nord Pool's {quoted(what)}, not day-ahead prices. Get the day-ahead (Elspot) prices.")


def _read_elspot(table: Sheet, document: Document, context: Context) -> Reading:
    _check_product(document, table.title)
    hours = table.labels.index("hours")
    column = table.header.index(context.zone("nordpool", filter(None, table.header[hours + 1 :]), _code))
    # Saved as CSV it may have lost its title, and then only its name tells the currency.
    unit = re.search(r"\w{3}/MWh", table.title) or re.search(r"(?<=hourly_)[a-z]{3}", document.name)
    table, stamps = dated_rows(table, max(0, hours - 1), context, usual="dd-mm-yyyy", fill_down=True)
    stamps = with_clock_times(stamps, table, hours)
    curves = stamped_curves(table, stamps, TIMEZONE, {"price": (column, unit[0] if unit else "")}, context)
    return Reading("nordpool", "Nord Pool Elspot table", curves)


def _read_portal(table: Sheet, document: Document, context: Context) -> Reading:
    _check_product(document)
    areas = {name.split()[0]: n for n, name in enumerate(table.header) if re.match(r"\w+ price", plain(name))}
    column, start = areas[context.zone("nordpool", areas, _code)], table.find("delivery start .*") or 0
    timezone = timezone_named_in(table.header[start]) or TIMEZONE
    table, stamps = dated_rows(table, start, context)
    curves = stamped_curves(table, stamps, timezone, {"price": (column, table.header[column])}, context)
    return Reading("nordpool", "Nord Pool portal export", curves)


def _read_reply(entries: list[object], document: Document, context: Context) -> Reading:
    if document.json.get("market", "DayAhead") != "DayAhead":
        raise InputError(f"holds Nord Pool's market {quoted(document.json['market'])}. Get the market DayAhead.")
    if not entries:
        raise NoDataError("is a Nord Pool reply without prices.")
    table = records_sheet(entries).below(0)
    areas = {name.partition(".")[2]: n for n, name in enumerate(table.header) if name.startswith("entryPerArea.")}
    column, unit = areas[context.zone("nordpool", areas, _code)], str(document.json.get("currency", ""))
    table, stamps = dated_rows(table, table.column("deliverystart"), context)
    if np.isnan(stamps.offsets).any():
        raise InputError("is a Nord Pool reply whose times have no zone. Save it again unchanged.")
    curves = stamped_curves(table, stamps, "UTC", {"price": (column, unit)}, context, ".")
    return Reading("nordpool", "Nord Pool portal reply", curves)
