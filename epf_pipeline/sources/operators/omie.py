"""OMIE, the Iberian exchange: `marginalpdbc` files and daily reports."""

import re
from dataclasses import replace
from datetime import date
from itertools import takewhile

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import column_numbers, parse_numbers
from epf_pipeline.sources.cells.periods import counted_periods
from epf_pipeline.sources.cells.rows import period_numbers, stamps_from_parts, without_footer
from epf_pipeline.sources.cells.stamps import parse_stamps
from epf_pipeline.sources.cells.titles import dates_in, delivery_day
from epf_pipeline.sources.cells.units import Unit
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.sheets import Cells, Sheet, text_of
from epf_pipeline.sources.interface import Context, Reading
from epf_pipeline.wording import plain, quoted

TIMEZONE = "Europe/Madrid"

_QUARTER_HOURS_FROM = np.datetime64("2025-10-01")
_SURELY_IN_EUROS_FROM = np.datetime64("2011-01-01")
_DAILY_FILES_FROM = date(2023, 1, 1)
_VERSIONS = range(1, 6)
_PRICE_REPORT = r"precios? (horarios? )?del mercado diario"
_REPORT_ROWS = 60
_FIRST_PERIODS = {"1", "H1", "H1Q1"}
_COLUMNS = ("year", "month", "day", "period", "PT", "ES")


def read(document: Document, context: Context) -> Reading | None:
    for sheet in document.sheets():
        for row in range(min(10, len(sheet))):
            first = plain(_first_text(sheet.cells[row]))
            if first == "marginalpdbc":
                return _read_marginal(sheet.take(slice(row + 1, None)), context)
            if re.fullmatch(r"marginalp[a-z]{3,5}", first):
                raise InputError(f"is OMIE's {first.upper()}, another product. Get the day-ahead file, marginalpdbc.")
            if re.match(r"om(ie|el) mercado de electricidad", first):
                return _read_report(sheet.take(slice(row, None)), document.name, context)
        # A workbook may have OMIE's logo in the place of its name.
        if _price_rows(sheet) and any(re.search(_PRICE_REPORT, plain(cell)) for cell in sheet.cells[:10].flat if cell):
            return _read_report(sheet, document.name, context)
    return None


def _minutes(days: Times, numbers: Integers) -> Integers:
    """By the count of periods where a day is whole, else by the date."""
    highest = pd.Series(numbers).groupby(days).transform("max")
    return np.where((highest > 25) | ((highest < 23) & (days >= _QUARTER_HOURS_FROM)), 15, 60)


def _read_marginal(sheet: Sheet, context: Context) -> Reading:
    if "*" not in sheet.texts(0):
        raise InputError("lacks its closing line '*', so it is cut short. Download it again.")
    table = without_footer(replace(sheet, header=_COLUMNS), 0, context)
    if table.cells.shape[1] < len(_COLUMNS):
        raise InputError(f"{table.place(0)}: expected year, month, day, period and two prices. Download it again.")
    column = _COLUMNS.index(context.zone("omie", ("ES", "PT")))
    days, numbers = stamps_from_parts(table, (0, 1, 2), context).days, period_numbers(table, 3)
    if days.min() < _SURELY_IN_EUROS_FROM and "price" not in context.options.units:
        raise InputError(
            "is from before 2011, when OMIE quoted cent/kWh, and has no unit label. "
            "State the unit: --unit cent/kWh or --unit EUR/MWh."
        )
    periods = counted_periods(days, numbers, _minutes(days, numbers), TIMEZONE, table.place)
    curve = make_curve("price", periods, column_numbers(table, column, context, "."), "EUR/MWh", table.place, context)
    return Reading("omie", "OMIE marginalpdbc", [curve])


def _first_text(cells: Cells) -> str:
    return next(text_of(cell) for cell in cells if cell not in ("", None))


def _price_rows(sheet: Sheet) -> dict[str, int]:
    """The report's row of prices for each zone."""
    labels = [plain(_first_text(cells)) for cells in sheet.cells[:_REPORT_ROWS]]
    found = [(row, label) for row, label in enumerate(labels) if label.startswith("precio marginal")]
    return {"PT" if "portugu" in label else "ES": row for row, label in found if sheet.cells.shape[1] > 23}


def _read_report(sheet: Sheet, file: str, context: Context) -> Reading:
    """As text, its title is one line. In a workbook the title takes several rows, and the table may be indented."""
    rows = _price_rows(sheet)
    above = [[text_of(cell) for cell in cells] for cells in sheet.cells[: min(rows.values(), default=1)]]
    numbered = next((texts for texts in above if _FIRST_PERIODS & set(texts) and sum(map(bool, texts)) > 22), [])
    first = next((n for n, text in enumerate(numbered) if text in _FIRST_PERIODS), 1)
    heads = list(takewhile(lambda text: re.search(r"\d", text), numbered[first:]))
    title = [[text for text in (texts[:first] if texts is numbered else texts) if text] for texts in above]
    if not any(re.search(_PRICE_REPORT, plain(text)) for texts in title for text in texts):
        raise InputError(
            f"is OMIE's report {quoted(title[0][-1])}, not day-ahead prices. Get 'Precio del mercado diario'."
        )
    dates = [mention for mention in dates_in([" ".join(texts) for texts in title]) if not mention.of_another_event]
    if not rows:
        raise InputError("is an OMIE report without a row 'Precio marginal'. Download it again.")
    day = dates[-1].text if dates else delivery_day([], file=file)[0]
    one_zone = list(rows) == ["ES"] and "espa" not in plain(_first_text(sheet.cells[rows["ES"]]))
    if one_zone and context.market.name == "pt":
        raise InputError("is from before Portugal joined the market, and holds data for ES only. Import it into es.")
    row = rows[context.zone("omie", rows)]
    label, place = " ".join(text_of(cell) for cell in sheet.cells[row, :first] if cell), sheet.place(row)
    if not Unit(label).is_price_unit:
        label = f"{label} {Unit(' '.join(text for texts in title for text in texts)).written}".strip()
    if not Unit(label).is_price_unit and "price" not in context.options.units:
        raise InputError(f"{place}: the unit of {quoted(label)} is not known. State it with --unit.")
    cells = sheet.cells[row, first:].tolist()
    beyond = [cell for cell, head in zip(cells, numbered[first:], strict=False) if cell and not head]
    if not heads or cells[len(heads) - 1] is None or beyond:
        raise InputError(f"{place}: the prices do not match the {len(heads)} periods above them. Download it again.")
    values = parse_numbers(cells[: len(heads)], lambda n: f"{place}, period {heads[n]}", context, ",")
    numbers = np.arange(1, len(heads) + 1)[~np.isnan(values)]
    days = parse_stamps([day], sheet.place, context, "dd/mm/yyyy").days.repeat(len(numbers))
    minutes = np.full(len(days), 15 if len(heads) > 25 else 60)
    periods = counted_periods(days, numbers, minutes, TIMEZONE, lambda _: place)
    curve = make_curve("price", periods, values[numbers - 1], label, lambda _: place, context)
    return Reading("omie", "OMIE daily report", [curve])


def _feeds(client: Client, market: Market) -> list[Feed]:
    def get(day: date, _: date) -> Reply | None:
        # A reissue replaces the file, and lower versions are then gone.
        for version in _VERSIONS if day >= _DAILY_FILES_FROM else ():
            name = f"marginalpdbc_{day:%Y%m%d}.{version}"
            query = {"parents": "marginalpdbc", "filename": name}
            answer = client.request("/es/file-download", params=query, expected=(404,))
            if answer.status == 200 and answer.content:
                return Reply(name, answer.content)
        if day > market.clock.today() - 7 * DAY:
            return None
        name = f"INT_PBC_EV_H_1_{day:%d_%m_%Y}_{day:%d_%m_%Y}.TXT"
        answer = client.request(f"/sites/default/files/dados/AGNO_{day:%Y}/MES_{day:%m}/TXT/{name}", expected=(404,))
        return Reply(name, answer.content) if answer.status == 200 else None

    earliest = date(2007, 7, 1) if market.zones.get("omie") == "PT" else date(1998, 1, 1)
    return [Feed("prices", ("price",), get, 1, earliest, first_fetch_days=200)] if "omie" in market.zones else []


SERVICE = Service("https://www.omie.es", 1, _feeds)
