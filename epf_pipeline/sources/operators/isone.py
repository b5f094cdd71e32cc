"""ISO New England: daily price files, yearly SMD workbooks, and the 2004-2008 table of the MathWorks study."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from epf_pipeline.arrays import Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import CLOCK_CHANGE, make_curve
from epf_pipeline.sources.cells.numbers import column_numbers
from epf_pipeline.sources.cells.periods import counted_periods, hours_in
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, Curve, NoDataError, Reading
from epf_pipeline.wording import plain, quoted

TIMEZONE = "America/New_York"

_HOUR = "hour|hr end|hour ending"
# Each series' column, best spelling first, and its unit
_COLUMNS = {
    "price": (("da lmp", "elec ?price", "locational marginal price"), "USD/MWh"),
    "load_actual": (("sys(tem)? ?load", "rt demand", "demand"), "MW"),
    "temperature": (("dry ?bulb",), "°F"),
    "gas_price": (("ng ?price",), ""),
}
_SHEETS = ("iso ?ne ca", "me", "nh", "vt", "ct", "ri", "sema(ss)?", "wcma(ss)?", "nema(ssbost)?")
_REPORT_PAGE = "/isoexpress/web/reports/pricing/-/tree/lmps-da-hourly"


def read(document: Document, context: Context) -> Reading | None:
    zonal = [name for name in document.sheet_names if _location(name) != name]
    if len(zonal) > 1 and any(_location(name) == "4000" for name in zonal) and not context.options.sheet:
        wanted = re.escape(plain(context.zone("isone", zonal, _location)))
        table = next(document.sheets(wanted)).under_header("date", _HOUR, "da lmp")
        return None if table is None else _read_table(table, "ISO-NE SMD workbook", context)
    for sheet in document.sheets():
        if (table := sheet.under_header("h", "date", _HOUR, "location id", "locational marginal price")) is not None:
            return _read_daily(table, context)
        if (table := sheet.under_header("date", _HOUR, "dry ?bulb", "da lmp|elec ?price")) is not None:
            context.zone("isone", [sheet.name if _location(sheet.name) != sheet.name else "ISO NE CA"], _location)
            return _read_table(table, "ISO-NE table", context)
    return None


def _location(label: str) -> str:
    return next((str(4000 + n) for n, pattern in enumerate(_SHEETS) if re.fullmatch(pattern, plain(label))), label)


def _read_daily(table: Sheet, context: Context) -> Reading:
    if re.search(r"real.time", table.title, re.I):
        raise InputError("holds ISO-NE's real-time prices. Get the day-ahead file, WW_DALMP_ISO.")
    tags = np.array(table.texts(0), dtype=object)
    if "D" not in tags:
        raise NoDataError("is an ISO-NE file without rows. Download it again once the auction is published.")
    if "T" not in tags:
        raise InputError("lacks its closing 'T' row, so it is cut short. Download it again.")
    table = table.take(tags == "D")
    locations = np.array(table.texts(table.column("location id")), dtype=object)
    table = table.take(locations == context.zone("isone", locations, _location))
    return _read_table(table, "ISO-NE daily prices", context)


def _read_table(table: Sheet, layout: str, context: Context) -> Reading:
    table, stamps = dated_rows(table, table.column("date"), context, usual="mm/dd/yyyy")
    rows, numbers = _count_hours(table, stamps.days)
    table, days = table.take(rows), stamps.days[rows]
    periods = counted_periods(days, numbers, np.full(len(rows), 60), TIMEZONE, table.place)
    shared = np.flatnonzero(np.bincount(rows)[rows] > 1)
    curves: list[Curve] = []
    for series, (labels, unit) in _COLUMNS.items():
        column = next((found for found in map(table.find, labels) if found is not None), None)
        if column is None:
            continue
        values = column_numbers(table, column, context, ".")
        for row in shared if series in ("price", "load_actual") else ():
            # In some years the one row of the repeated hour holds the sum of both passes.
            around = values[(days == days[row]) & np.isin(numbers, (1, 4))]
            if around.size and around.min() > 0 and 1.6 < values[row] / around.mean() < 2.4:
                values[row] /= 2
        curve = make_curve(series, periods, values, unit, table.place, context)
        repairs = np.where(np.isin(curve.starts, periods.starts[shared]), CLOCK_CHANGE, curve.repairs)
        curves.append(replace(curve, repairs=repairs))
    return Reading("isone", layout, curves)


def _count_hours(table: Sheet, days: Times) -> tuple[Integers, Integers]:
    """The rows that are real hours, and each one's count within its day.

    With 24 rows every day, hour ending 2 is invented in spring and stands for both passes in autumn.
    """
    texts = table.texts(table.column(_HOUR))
    for row in [row for row, text in enumerate(texts) if not re.fullmatch(r"\d\d?([.:]0+)?[xX]?", text)][:1]:
        raise InputError(f"{table.place(row)}: {quoted(texts[row])} is not an hour ending. Correct the row.")
    ending = np.array([int(text[:2].rstrip(".:xX")) for text in texts])
    second_pass = np.array([text[-1] in "xX" for text in texts])
    numbers, copies, hours = ending.copy(), np.ones(len(texts), dtype=np.int64), hours_in(days, TIMEZONE)
    for day in np.unique(days[hours != 24]):
        rows = np.flatnonzero(days == day)
        if hours[rows[0]] == 23 and ending[rows].max() == 24:
            copies[rows[ending[rows] == 2]] = 3 not in ending[rows]
            numbers[rows] -= ending[rows] > 2
        elif hours[rows[0]] == 25 and ending[rows].max() <= 24:
            twos = rows[ending[rows] == 2]
            if len(twos) == 2 and not second_pass[rows].any():
                second_pass[twos[1]] = True
            copies[twos] = 1 if second_pass[rows].any() else 2
            numbers[rows] += (ending[rows] > 2) | second_pass[rows]
    rows = np.repeat(np.arange(len(texts)), copies)
    return rows, numbers[rows] + (np.diff(rows, prepend=-1) == 0)


def _feeds(client: Client, market: Market) -> list[Feed]:
    def get(day: date, _: date) -> Reply | None:
        name = f"WW_DALMP_ISO_{day:%Y%m%d}.csv"
        path = f"/static-transform/csv/histRpts/da-lmp/{name}"
        answer = client.request(path, expected=(403, 404))
        if answer.status == 403:
            # At times the files are served only within a session, which their own page opens.
            client.request(_REPORT_PAGE, web_page=True, expected=(404,))
            referer = {"Referer": client.base_url + _REPORT_PAGE}
            answer = client.request(path, headers=referer, expected=(404,), retried=(403,))
        return Reply(name, answer.content) if answer.status == 200 and answer.content.strip() else None

    return [Feed("prices", ("price",), get, 1, date(2015, 1, 1), first_fetch_days=90)] * ("isone" in market.zones)


SERVICE = Service("https://www.iso-ne.com", 2, _feeds)
