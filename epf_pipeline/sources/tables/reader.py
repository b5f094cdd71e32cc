"""The general reader, for tables as people save them. What it cannot tell for sure, it asks for by flag."""

import re
from dataclasses import replace

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.cells.curves import make_curve
from epf_pipeline.sources.cells.numbers import column_numbers, is_empty, is_number
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.cells.units import names_other_currency, names_price_unit, price_unit_in
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import json_sheets, scalar_text
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, Curve, NoDataError, Reading
from epf_pipeline.sources.tables.header import column_names, find_table, named_column
from epf_pipeline.sources.tables.issues import as_delivered, issue_times, periods_by_issue
from epf_pipeline.sources.tables.times import ISSUED_BY, Timeline, find_timeline
from epf_pipeline.wording import listed, plain, quoted

_PRICE = re.compile(
    r"price|prezz|preis|\bprix|precio|\bpreco|\bpri[j]?s|\bcen[ay]\b|hinta|kaina|\b(lmp|pun|mcp|spot|rrp)\b"
)
_OTHER_QUANTITY = re.compile(
    r"\b(gas|ng|ngprice|gasprice|fuel|coal|oil|co2|carbon|eua|ttf|rt|real time|mw|gw|kw)\b"
    r"|load|demand|consum|volum|temp|wind|solar|generat"
    r"|power(?! price)|intraday|imbalance|forecast|predict|carico|last\b"
)
_PRICE_WORDS = re.compile(r"\b(prices?|prezzo|preis|precio|prix|spot|day|ahead|da|auction|eur|[km]wh|per|bzn)\b")
_CALENDAR = re.compile(
    r"(unnamed )?\d*|(\w+ |geo|pt)?id|index|n[or]?|row|year|month|day|week|weekday|day of week|hour|minute|dst"
)
_ZONE = r"(bidding |price |delivery |market )?(zone|zona|area)( code| name)?|pricearea|bzn|region|country|node|location"
_ZONE_CODES = (
    {
        code.upper(): name
        for name, preset in PRESETS.items()
        for operator, code in preset.get("zones", {}).items()
        if operator in ("gme", "energy_charts", "nordpool", "entsoe")
    }
    | {preset["title"].upper(): name for name, preset in PRESETS.items()}
    | {"GERMANY": "de_lu"}
)


def read_any_table(document: Document, context: Context) -> Reading:
    sheets = _sheets(document)
    tables = [table for sheet in sheets if (table := find_table(sheet, context.options)) is not None]
    if not tables:
        if document.xml is not None:
            raise InputError(f"is XML of an unknown kind (<{document.xml.tag}>). Save the data as CSV or Excel.")
        if sheets and all(len(sheet) < 2 for sheet in sheets):
            raise NoDataError("has no rows of data. Export it again with the days that you want.")
        raise InputError(
            "is in no operator's format, and no rows with a date and a number were found in it. If it has them, name "
            "the time column with --time and its layout with --date-format."
        )
    named = [name for name in (context.options.time, *context.options.series.values()) if name]
    tables = [table for table in tables if all(plain(name) in table.labels for name in named)] or tables
    if any(table.labels != tables[0].labels for table in tables):
        raise InputError(f"has tables in {listed(quoted(table.name) for table in tables)}. Name one with --sheet.")
    readings = [_read_table(table, context) for table in tables]
    curves = [curve for reading in readings for curve in reading.curves]
    _check_sheets_agree(curves, tables)
    return replace(readings[0], curves=curves)


def _sheets(document: Document) -> list[Sheet]:
    if document.json is None:
        return list(document.sheets())
    found = json_sheets(document.json)
    found = {name: sheet for name, sheet in found.items() if name == document.options.sheet} or found
    title = scalar_text(document.json)
    return [replace(sheet, name=name if len(found) > 1 else "", title=title) for name, sheet in found.items()]


def _check_sheets_agree(curves: list[Curve], tables: list[Sheet]) -> None:
    """Sheets with the same columns are read together, as for one sheet a year, but not one a zone."""
    for n, curve in enumerate(curves):
        for other in curves[:n]:
            _, here, there = np.intersect1d(curve.starts, other.starts, return_indices=True)
            if (
                curve.series == other.series
                and curve.issued is None
                and (curve.values[here] != other.values[there]).any()
            ):
                names = listed(quoted(table.name) for table in tables)
                raise InputError(f"its sheets {names} give different values for the same hours. Name one with --sheet.")


def _read_table(table: Sheet, context: Context) -> Reading:
    timeline = _own_zone(find_timeline(table, context), context)
    table = timeline.table
    columns = _named_columns(timeline, context) if context.options.series else _found_columns(timeline, context)
    for unused in set(context.options.units) - set(columns):
        raise InputError(f"--unit is for '{unused}', and the series are {listed(columns)}. Write --unit NAME=UNIT.")
    if timeline.daily and context.market.target in columns:
        raise InputError(
            f"has one row a day, and '{context.market.target}' must be hourly or finer. If it is a fuel price, name "
            f"it, as in --series {quoted('gas_price=' + table.header[columns[context.market.target]])}."
        )
    values = np.column_stack([column_numbers(table, column, context) for column in columns.values()])
    header = timeline.issue_header
    issued = None if header is None else issue_times(timeline, table.header.index(header), context)
    periods = (
        timeline.periods(values, context) if issued is None else periods_by_issue(timeline, issued, values, context)
    )
    curves = []
    for n, (series, column) in enumerate(columns.items()):
        label = _unit_label(table, series, column)
        curve = make_curve(series, periods, values[:, n], label, table.place, context, issued)
        curves.append(as_delivered(curve, table.header[column], header or "", context))
    for curve in curves if any(len(curve.values) for curve in curves) else ():
        if not len(curve.values):
            context.notes.append(f"the column of '{curve.series}' is empty.")
    clock = "" if timeline.daily or not np.isnan(timeline.stamps.offsets).any() else f"; times in {timeline.timezone}"
    taken = ", ".join(f"{series} from {quoted(table.header[column])}" for series, column in columns.items())
    issues = "" if header is None else f"; {ISSUED_BY} {quoted(header)}"
    if len(periods.starts) == len(curves[0].values) and all(curve.issued is None for curve in curves):
        issues = ""
    return Reading("table", f"table ({taken}{clock}{issues})", curves)


def _unit_label(table: Sheet, series: str, column: int) -> str:
    """The unit may be in the header, in a column of its own, or in the title."""
    label = table.header[column]
    if series != "price" or names_price_unit(label):
        return label
    for n, name in enumerate(table.labels):
        if re.fullmatch(r"(price )?(units?|currency|valuta|uom)", name):
            stated = sorted(set(table.texts(n)) - {""})
            if len(stated) > 1:
                raise InputError(f"its column {quoted(table.header[n])} mixes {listed(stated)}. Keep one in a file.")
            label += "".join(f" {unit}" for unit in stated)
    return label if names_price_unit(label) else f"{label} {price_unit_in(table.title)}".strip()


def _own_codes(context: Context) -> set[str]:
    if context.options.zone:
        return {plain(context.options.zone)}
    market = context.market
    codes = [market.name, market.title, *market.zones.values(), *["DE", "Germany"] * (market.name == "de_lu")]
    return {plain(code) for code in codes if code}


def _own_zone(timeline: Timeline, context: Context) -> Timeline:
    """The market's own rows of a table that has a column of zones."""
    column = timeline.table.find(_ZONE)
    if column is None:
        return timeline
    texts = timeline.table.texts(column)
    zones = [zone for zone in dict.fromkeys(texts) if zone]
    own = [zone for zone in zones if plain(zone.rpartition("|")[2]) in _own_codes(context)]
    if own:
        return timeline.take(np.isin(texts, own + [""] * (len(zones) == 1)))
    foreign = not context.custom and any(zone.rpartition("|")[2].upper() in _ZONE_CODES for zone in zones)
    if foreign or context.options.zone or 1 < len(zones) < len(texts) // 2:
        wanted = context.options.zone or context.market.name
        raise InputError(f"holds data for {listed(zones)}, not for {wanted}. To take one anyway, name it with --zone.")
    return timeline


def _named_columns(timeline: Timeline, context: Context) -> dict[str, int]:
    table, wanted = timeline.table, context.options.series
    if table.unfolded_from is not None and len(wanted) == 1:
        return dict.fromkeys(wanted, 2)
    columns = {series: named_column(table, name, "--series") for series, name in wanted.items()}
    for series, column in columns.items():
        if column in timeline.columns:
            raise InputError(f"{quoted(table.header[column])} holds the time. Give '{series}' a column of values.")
    return columns


def _found_columns(timeline: Timeline, context: Context) -> dict[str, int]:
    """Columns that bear a series' name, and the one that can only be the target."""
    table, market = timeline.table, context.market
    labels = table.labels
    numeric = [n for n in range(len(labels)) if n not in timeline.columns and _is_numeric(table, n)]
    numeric = [n for n in numeric if table.header[n] != timeline.issue_header]
    numeric = [n for n in numeric if not _CALENDAR.fullmatch(labels[n])] or numeric
    if not numeric:
        raise NoDataError(f"has no column of numbers beside the time. Its columns are {column_names(table)}.")
    found: dict[str, int] = {}
    for series in dict.fromkeys([*KNOWN_SERIES, *market.series, market.target]):
        fitting = [n for n in numeric if re.fullmatch(rf"{re.escape(plain(series))}( [kmg]wh?| [cf])?", labels[n])]
        found |= {series: fitting[0]} if len(fitting) == 1 else {}
    rest = [n for n in numeric if n not in found.values()]
    candidates: list[int] = []
    if market.target == "price" and "price" not in found:
        possible = [n for n in rest if not _OTHER_QUANTITY.search(labels[n])]
        priced = [n for n in possible if _PRICE.search(labels[n]) or price_unit_in(table.header[n])]
        priced = [n for n in priced if not names_other_currency(table.header[n], market)] or priced
        own = [n for n in possible if _PRICE_WORDS.sub("", labels[n]).strip() in _own_codes(context)]
        candidates = own or priced or (possible if len(numeric) == 1 else [])
        if len(candidates) == 1:
            _check_zone(table.header[candidates[0]], context)
    elif market.target not in found and len(numeric) == 1:
        candidates = rest
    if len(candidates) > 1 or not (candidates or found):
        choices = candidates or rest[::-1]
        example = "gas_price" if "gas" in labels[choices[0]] else market.target if candidates else "NAME"
        flag = quoted(f"{example}={table.header[choices[0]] or choices[0] + 1}")
        raise InputError(
            f"it is not clear which column is the {market.target}: {column_names(table, sorted(choices))}. "
            f"Name each series to read, as in --series {flag}."
        )
    found |= {market.target: candidates[0]} if candidates else {}
    if unused := [n for n in numeric if n not in found.values()]:
        context.notes.append(f"not read: {column_names(table, unused)}. --series NAME=COLUMN reads a column.")
    return dict(sorted(found.items(), key=lambda item: item[0] != market.target))


def _is_numeric(table: Sheet, column: int) -> bool:
    """One bad cell must not hide a column, or the reader would settle on another."""
    cells = table.cells[:: max(1, len(table) // 500), column]
    filled = [cell for cell in cells if not is_empty(cell)]
    if filled and looks_like_date(filled[0]):
        return False
    return 2 * sum(map(is_number, filled)) > len(filled) or bool(
        _PRICE.search(table.labels[column]) and not re.search(r"unit|area|zone|currency|type", table.labels[column])
    )


def _names_own_zone(header: str, context: Context) -> bool:
    return any(f" {code} " in f" {plain(header)} " for code in _own_codes(context))


def _check_zone(header: str, context: Context) -> None:
    """Only capitals count as a code, because `at` and `be` are words too."""
    for word in re.findall(r"[A-Z]{2}-[A-Za-z-]+|(?<![A-Za-z])[A-Z]{2,4}\d?(?![A-Za-z])", header):
        if word.upper() in _ZONE_CODES and not context.custom and not _names_own_zone(header, context):
            raise InputError(
                f"its column {quoted(header)} is for {word}, not for {context.market.name}. Import it into "
                f"{_ZONE_CODES[word.upper()]}, or insist with --series {quoted('price=' + header)}."
            )
