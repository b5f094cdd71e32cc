"""Tables without a column of dates: those of one day that is named elsewhere, and those with a column a day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epf_pipeline.sources.cells.hour_labels import is_summary, label_of, runs_through_a_day
from epf_pipeline.sources.cells.numbers import is_number
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.cells.titles import SAVED, NoDayError, dates_in, days_of_headers, delivery_day, names_day
from epf_pipeline.sources.formats.sheets import HEADER_SEARCH_ROWS, Cells, Sheet, text_of
from epf_pipeline.sources.interface import Context
from epf_pipeline.sources.tables.header import TIME_LABEL, date_parts, holds_serial_dates, table_from
from epf_pipeline.sources.tables.sections import joined, row_text
from epf_pipeline.sources.tables.wide import hour_columns

_COLUMNS_SEARCHED = 8
_ROWS_SEARCHED = 3000
_WIDEST = 400
_MOST_DATED_TITLE_ROWS = 8
_DAY = "delivery day"


def undated_tables(sheet: Sheet, file: str, context: Context) -> list[Sheet]:
    """Each table comes back with a column of dates. Empty if the sheet is not of this kind."""
    searched = _without_times_of_saving(sheet)
    blocks = _blocks_of_hours(searched, context)
    if not blocks:
        return []
    parts: list[tuple[Sheet, str]] = []
    day, header = None, None
    for heading, rows in blocks:
        above = sheet.cells[heading]
        table = table_from(sheet.take(np.array(heading + rows)), len(heading))
        if header is not None and table.header[0] == "column 1":
            table = replace(table, header=header)
        header = table.header
        if not parts and (_has_dates(table) or _only_numbers_its_rows(table)):
            return []
        lines = [sheet.title, *map(row_text, above)]
        if (by_day := _with_a_row_a_day(table, above, [sheet.title, sheet.name, file], context)) is None:
            named = ("", "") if day else (sheet.name, file)
            try:
                day = delivery_day(lines[bool(day) :], *named)
            except NoDayError:
                if day is None and searched is sheet:
                    raise
            if day is None:
                return []
            context.remarks.append(f"the day from the {day[1]}")
            names = tuple("value" if looks_like_date(name) else name for name in table.header)
            by_day = replace(table, header=names).with_column(_DAY, [day[0]] * len(table))
        titles = [row_text(row) for row in above if not any(map(is_number, row)) and np.count_nonzero(row) == 1]
        parts.append((by_day, titles[-1] if titles else ""))
    return joined(parts)


def _without_times_of_saving(sheet: Sheet) -> Sheet:
    """A column such as `last_updated` does not date its rows. Its dates are blanked for the search."""
    top = sheet.cells[:HEADER_SEARCH_ROWS, :_WIDEST]
    headed = [(row, n) for (row, n), cell in np.ndenumerate(top[:-1]) if isinstance(cell, str) and SAVED.search(cell)]
    columns = [(row, n) for row, n in headed if top[row + 1, n] and looks_like_date(top[row + 1, n])]
    if not columns:
        return sheet
    cells = sheet.cells.copy()
    for row, column in columns:
        cells[:, column][cells[:, column] == top[row + 1, column]] = ""
    return replace(sheet, cells=cells)


def _blocks_of_hours(sheet: Sheet, context: Context) -> list[tuple[list[int], list[int]]]:
    """The rows of each block's heading, and those of its values. The hours may run down or across."""
    dated_rows = 0
    for row, cells in enumerate(sheet.cells[:HEADER_SEARCH_ROWS]):
        numbers, dated = _count_numbers(cells), _is_dated(cells, context)
        dated_rows += dated and numbers > 0
        if dated_rows > _MOST_DATED_TITLE_ROWS:
            break
        if len(cells) > 20 and row + 1 < len(sheet) and hour_columns([text_of(cell) for cell in cells]):
            below = [n for n in range(row + 1, min(row + 50, len(sheet))) if _count_numbers(sheet.cells[n]) >= 20]
            if below and not any(_is_dated(sheet.cells[n], context) for n in below):
                return _blocks_across(sheet, row, below)
        if numbers and not dated:
            for column in range(min(len(cells), _COLUMNS_SEARCHED)):
                if _opens_a_day(sheet, row, column, context):
                    return _blocks_from(sheet, row, column, context)
    return []


def _blocks_across(sheet: Sheet, header: int, rows: list[int]) -> list[tuple[list[int], list[int]]]:
    """Where the rows' names repeat, as a zone's does, the titles in the gaps say what each holds."""
    heading, names = list(range(header + 1)), [next(filter(None, sheet.cells[row]), "") for row in rows]
    if len(set(names)) == len(names):
        return [(heading, rows)]
    blocks = [part.tolist() for part in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)]
    titles = {row for row in range(header + 1, rows[-1]) if not _count_numbers(sheet.cells[row])}
    return [([*heading, *titles & {block[0] - 1}], block) for block in blocks]


def _count_numbers(cells: Cells) -> int:
    return sum(map(is_number, cells[:_WIDEST]))


def _is_dated(cells: Cells, context: Context) -> bool:
    return any(cell and looks_like_date(cell, context.options.date_format) for cell in cells[:_WIDEST])


def _is_hour(cell: object) -> bool:
    label = label_of(text_of(cell))
    return (label.number is not None or label.is_clock_time) and not label.is_summary


def _opens_a_day(sheet: Sheet, row: int, column: int, context: Context) -> bool:
    cells = sheet.cells
    if not _is_hour(cells[row, column]) or not _count_numbers(np.delete(cells[row], column)):
        return False
    # In a table that gives each date once, the row above has it.
    for above in cells[max(0, row - 1) : row]:
        if _is_dated(above, context) and _is_hour(above[column]) and _count_numbers(np.delete(above, column)):
            return False
    texts = dict.fromkeys(map(text_of, cells[row : row + _ROWS_SEARCHED, column]))
    dated_below = sum(_is_dated(below, context) and _is_hour(below[column]) for below in cells[row : row + 120])
    return not dated_below and runs_through_a_day([label_of(text) for text in texts if _is_hour(text)])


def _blocks_from(sheet: Sheet, first: int, column: int, context: Context) -> list[tuple[list[int], list[int]]]:
    """A new block starts below a date, a header or a title. Summaries stay out of every block."""
    blocks: list[tuple[list[int], list[int]]] = [(list(range(first)), [])]
    between: list[int] = []
    cells = sheet.cells
    for row in range(first, len(sheet)):
        cell, others = cells[row, column], np.delete(cells[row], column)
        has_values = any(map(is_number, others))
        if _is_dated(cells[row], context) or not (has_values or _is_hour(cell)):
            between.append(row)
        elif column and is_summary(text_of(cells[row, 0])) and cells[row, 0] != cells[first, 0]:
            continue
        elif _is_hour(cell):
            if between:
                blocks.append((between, []))
            between = []
            blocks[-1][1].append(row)
        elif not between and not any(isinstance(text, str) and label_of(text).is_summary for text in cells[row]):
            # A merged cell names the hour of two rows, and a mistyped hour must be refused by its line.
            last = blocks[-1][1][-1]
            follows = last == row - 1 and (cell == "" or (row + 1 < len(sheet) and _is_hour(cells[row + 1, column])))
            blocks[-1][1].extend([row] * follows)
    return blocks


def _has_dates(table: Sheet) -> bool:
    """Serial numbers, columns of year, month and day, or dates in a layout that is not known."""
    columns = [n for n, label in enumerate(table.labels) if not (SAVED.search(label) or table.mostly(n, _is_hour))]
    timed = [n for n in columns if TIME_LABEL.fullmatch(table.labels[n]) or not table.mostly(n, is_number)]
    return bool(date_parts(table)) or any(holds_serial_dates(table, n) for n in timed)


def _only_numbers_its_rows(table: Sheet) -> bool:
    """48 rows that a program numbered may as well be two days of hours as one day of half-hours."""
    hours = [n for n in range(len(table.header)) if table.mostly(n, _is_hour)]
    return bool(hours) and all(
        re.fullmatch(r"|index|id|unnamed \d+", table.labels[n])
        and table.mostly(n, is_number)
        and len(table.distinct(n)) > 25
        for n in hours
    )


def _with_a_row_a_day(table: Sheet, heading: Cells, about: Sequence[str], context: Context) -> Sheet | None:
    """A table with a column a day as one with a date, the hour and a value in each row; None for any other table."""
    width = len(table.header)
    for row in heading[::-1][:3]:
        texts = [text_of(cell) for cell in row[:width]]
        columns = [n for n, text in enumerate(texts) if names_day(text) and n]
        names = [table.header[n] for n in range(columns[0], width)] if columns else []
        is_header = bool(columns) and names[0].startswith(texts[columns[0]])
        # Each day may span several columns, such as a price and a volume, whose names then repeat.
        spans = not is_header and len(set(names)) < len(names) and len(columns) < len(names)
        if len(columns) > (1 if is_header or spans else 2) or (is_header and not dates_in(texts)):
            break
    else:
        return None
    about = [*about, *(row_text(other) for other in heading if (other != row).any()), *texts[: columns[0]]]
    days = dict(zip(columns, days_of_headers([texts[n] for n in columns], about, context), strict=True))
    for n in range(columns[0], width) if spans else ():
        if not texts[n] and n - 1 in days and names.count(table.header[n]) > 1:
            days[n] = days[n - 1]
    return _melted(table, dict(sorted(days.items())), spans)


def _melted(table: Sheet, days: dict[int, str], named: bool) -> Sheet:
    """`days` gives the date of each column of values. With `named`, their headers say what each holds."""
    kept = list(range(min(days)))
    names = [table.header[n] or f"column {n + 1}" for n in kept]
    rows, columns = np.tile(np.arange(len(table)), len(days)), np.repeat([[*kept, n] for n in days], len(table), axis=0)
    melted = table.filled_down(kept).rearranged(rows, columns, [*names, "value"])
    melted = melted.with_column(_DAY, np.repeat(list(days.values()), len(table)).tolist())
    if named:
        melted = melted.with_column("quantity", np.repeat([table.header[n] for n in days], len(table)).tolist())
    return replace(melted, title=f"{table.title} {' '.join(names)}", unfolded_from=len(kept) + 1)
