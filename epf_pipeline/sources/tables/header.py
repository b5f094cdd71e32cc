"""Finds where a table starts, below any title rows, and resolves the columns that a user names."""

import re
from dataclasses import replace

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.numbers import is_empty, is_number
from epf_pipeline.sources.cells.quantities import Name
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.formats.sheets import HEADER_SEARCH_ROWS, Cells, Sheet, text_of
from epf_pipeline.sources.interface import OtherTableError, ReadOptions
from epf_pipeline.wording import argument, listed, plain, quoted

_UNIT = re.compile(r"[\[(].*[\])]|.*[kmg]wh?|°.|%|w/m.*|m/s|[dmyh]{2,4}\b.*|utc|cet.*|eur|usd|[€$£-]", re.I)
TIME_LABEL = re.compile(
    r".*(date|time|stamp|datum|fecha|zeit|epoch|unix).*|(.* )?(data|day|giorno|tag|jour|dia|dato|start|from|von|mtu"
    r"|utc|ds|ts|dt|index)( .*)?"
)
_MOST_NUMBERS_IN_A_TITLE = 20
_DATE_PARTS = ("year|anno|ano|jahr|annee|yyyy", "month|mese|mes|monat|mois|mm", "day|giorno|dia|tag|jour|dd")


def table_from(sheet: Sheet, first: int) -> Sheet:
    """The rows from `first` on, with the header and title above them. Without one they get `column 1`, ..."""
    named = [row for row in range(first) if _is_header(sheet, row, first)]
    body = sheet.take(slice(first, None))
    if not named:
        width = sum(cell is not None for cell in sheet.cells[first])
        title = " ".join(text_of(cell) for cell in [sheet.title, *sheet.cells[:first].ravel()] if cell)
        return replace(body, header=tuple(f"column {n + 1}" for n in range(width)), title=title)
    worded = [row for row in named if not all(_UNIT.fullmatch(text_of(cell)) for cell in sheet.cells[row] if cell)]
    row = named[-1] if len(named) == 1 or named[-1] in worded else named[-2]
    # A row that leaves a price without its name only adds words to the header above it, as `Sale` does to `Volume`.
    bare = [n for n, name in enumerate(sheet.cells[row]) if n and name == "" and body.mostly(n, is_number)]
    fuller = [up for up in worded if up < row and any(Name(text_of(sheet.cells[up, n])).is_price for n in bare)]
    row = max(fuller, default=row)
    table = sheet.below(row)
    header = list(table.header)
    for cells in sheet.cells[row + 1 : first]:
        for n, text in enumerate(map(text_of, cells[: len(header)])):
            header[n] += f" {text}" if text.strip("-") and (fuller or _UNIT.fullmatch(text)) else ""
    return replace(table.take(table.lines >= sheet.lines[first]), header=tuple(header))


def named_column(table: Sheet, wanted: str, flag: str) -> int:
    """By exact name, then ignoring case and punctuation, then without its unit, then by number from 1."""
    for fits in (
        lambda name: name == wanted.strip(),
        lambda name: plain(wanted) and plain(name) == plain(wanted),
        lambda name: plain(wanted) and plain(re.sub(r"[\[(].*| \S*[kMG]Wh?$", "", name)) == plain(wanted),
    ):
        found = [n for n, name in enumerate(table.header) if fits(name)]
        if len(found) > 1:
            numbers = listed((str(n + 1) for n in found), "or")
            raise InputError(f"has {len(found)} columns {quoted(wanted)}. Give {flag} the column's number: {numbers}.")
        if found:
            return found[0]
    if re.fullmatch(r"[1-9]\d{0,3}", wanted) and int(wanted) <= len(table.header):
        return int(wanted) - 1
    raise OtherTableError(f"has no column {quoted(wanted)}. Give {flag} one of {column_names(table)}.")


def date_parts(table: Sheet) -> list[int]:
    """The columns of the year, the month and the day; empty unless the table has all three."""
    found = [column for column in map(table.find, _DATE_PARTS) if column is not None]
    return found if len(found) == len(_DATE_PARTS) else []


def holds_serial_dates(table: Sheet, column: int) -> bool:
    """Long numbers, or three numbers in a row: what may be dates if the header says so."""
    return table.mostly(column, lambda cell: re.match(r"\d{5}|.*\d\D+\d+\D+\d", text_of(cell)))


def series_flag(table: Sheet, series: str, column: int) -> str:
    """The flag that reads a column as a series, ready to be typed."""
    return "--series " + argument(f"{series}={_as_typed(table, column)}")


def where_flag(table: Sheet, column: int, value: str = "VALUE") -> str:
    return "--where " + argument(f"{_as_typed(table, column)}={value}")


def _as_typed(table: Sheet, column: int) -> str | int:
    name = table.header[column]
    return name if name and name.isprintable() and "=" not in name and table.header.count(name) == 1 else column + 1


def column_names(table: Sheet, columns: list[int] | None = None) -> str:
    chosen = range(len(table.header)) if columns is None else columns
    return listed((quoted(table.header[n]) if table.header[n] else f"{n + 1} (unnamed)" for n in chosen), "or")


def first_data_row(sheet: Sheet, options: ReadOptions) -> int | None:
    top = sheet.cells[: 3 * HEADER_SEARCH_ROWS]
    dates = [{n for n, cell in enumerate(row) if cell and looks_like_date(cell, options.date_format)} for row in top]
    for row, dated in enumerate(dates):
        numbers = sum(is_number(cell) for n, cell in enumerate(top[row]) if n not in dated)
        # A title may hold a date and a few numbers too, but the next row then has neither.
        goes_on = numbers > _MOST_NUMBERS_IN_A_TITLE or row + 1 == len(top)
        goes_on = goes_on or bool(dated & dates[row + 1] or any(map(is_number, top[row + 1])))
        if dated and ((numbers and goes_on) or (row > HEADER_SEARCH_ROWS and dated & dates[row - 1])):
            while row and dated & dates[row - 1] and not _is_wordy(top[row - 1], top[row]):
                row -= 1
            return _after_mistyped_dates(sheet, row, min(dated))
    # Serial numbers, Unix times and columns of year, month and day are only known by their header.
    for row in range(len(top) - 1):
        labels = [plain(cell) for cell in top[row] if isinstance(cell, str) and not is_number(cell)]
        timed = any(TIME_LABEL.fullmatch(label) or label == plain(options.time or "?") for label in labels if label)
        if timed and len(labels) > 1 and any(map(is_number, top[row + 1])):
            return row + 1
    return None


def _is_wordy(row: Cells, below: Cells) -> bool:
    """Has words where the row below has none: a title such as `From;01/01/2024`."""
    pairs = zip(row, below, strict=True)
    return any(re.fullmatch(r"[^\W\d]{4}.*", text_of(a)) and not re.match(r"[^\W\d]", text_of(b)) for a, b in pairs)


def _after_mistyped_dates(sheet: Sheet, row: int, column: int) -> int:
    """A first row whose date is faulty is still data, to be refused by its line, and not a header."""
    while row > 1:
        above = sheet.cells[row - 1]
        others = [cell for n, cell in enumerate(above) if n != column and cell not in ("", None)]
        if not (0 < len(others) < 20 and any(map(is_number, others)) and _is_header(sheet, row - 2, row)):
            break
        is_faulty = is_empty(above[column]) or re.match(r"\d", text_of(above[column]))
        if _is_header(sheet, row - 1, row) and not (is_faulty or _holds_values(sheet, row - 1, column)):
            break
        row -= 1
    return row


def _holds_values(sheet: Sheet, row: int, time_column: int) -> bool:
    """Tells a row of data from a second header of numbers, such as nodes' ids.

    It is data if the row above gives each of several numbers a name of its own, or names the time above decimals.
    """
    above, cells, below = sheet.cells[row - 1 : row + 2]
    if TIME_LABEL.fullmatch(plain(text_of(cells[time_column]))):
        return False
    columns = [n for n, cell in enumerate(below) if n != time_column and is_number(cell)]
    names = {text_of(above[n]) for n in columns if is_number(cells[n])} - {""}
    if len(names) == len(columns) > 1:
        return True
    decimals = any(is_number(cell) and re.search(r"[.,]\d*[1-9]", text_of(cell)) for cell in cells)
    return decimals and bool(TIME_LABEL.fullmatch(plain(text_of(above[time_column]))))


def _is_header(sheet: Sheet, row: int, first: int) -> bool:
    """Names about as many columns as the data has; pandas leaves the time column unnamed."""
    names = [text_of(cell) for cell in sheet.cells[row]]
    used = sum(cell not in ("", None) for cell in sheet.cells[first])
    filled = sum(map(bool, names))
    return filled >= max(2, min(used // 2, 20)) or (filled == 1 and not names[0])
