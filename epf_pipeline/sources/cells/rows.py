"""Finds the rows of a table that hold data, among footers, subtotals and comments."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.hour_labels import is_summary, label_of
from epf_pipeline.sources.cells.numbers import is_empty, is_number
from epf_pipeline.sources.cells.stamps import Stamps, looks_like_date, parse_clock, parse_stamps
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import Context, NoDataError
from epf_pipeline.wording import quoted

_WORDS_THEN_DIGIT = re.compile(r"(?:[^\W\d]{2,10}[-., ]+){0,2}'?\d|\W*Date\(")


def dated_rows(
    table: Sheet, column: int, context: Context, usual: str = "", fill_down: bool = False
) -> tuple[Sheet, Stamps]:
    """The data rows and their dates. `fill_down` is for tables with the date only on each day's first row."""
    table = without_footer(table, column, context, fill_down)
    return table, parse_stamps(table.cells[:, column].tolist(), table.place, context, usual)


def without_footer(table: Sheet, column: int, context: Context, fill_down: bool = False) -> Sheet:
    """A row with numbers but no date in `column` is refused, unless it is a summary or comes last."""
    texts = table.texts(column)
    # Whatever starts like a date must be one, so that a mistyped date is never taken for a footer.
    dated = np.array([text[:1].isdigit() or bool(_WORDS_THEN_DIGIT.match(text)) for text in texts], dtype=bool)
    for row in np.flatnonzero(dated).tolist():
        if not texts[row][0].isdigit() or row >= len(texts) - 5 or texts[row][-4:].isalpha():
            has_cells = sum(map(bool, table.cells[row])) > 1 and looks_like_date(texts[row])
            dated[row] = has_cells or (_holds_numbers(table, row, column) and not is_summary(texts[row]))
    if not dated.any():
        raise NoDataError("has a header but no rows of data. Export it again with the days that you want.")
    last = np.flatnonzero(dated)[-1]
    cells = table.cells.copy()
    for row in np.flatnonzero(~dated).tolist():
        words = " ".join(map(text_of, takewhile(lambda cell: not is_number(cell), table.cells[row])))
        is_prose = _is_comment(table.cells[row, 0]) or not _holds_numbers(table, row, column)
        if is_prose or is_summary(f"{words} {texts[row]}"):
            continue
        if fill_down and not texts[row] and row and dated[row - 1]:
            dated[row], cells[row, column] = True, cells[row - 1, column]
        elif row > last:
            context.notes.append(f"{table.place(row)} has no date and was taken for a footer.")
        else:
            found = f"{quoted(texts[row])} is not a date" if texts[row] else "the date is missing"
            raise InputError(f"{table.place(row)}: {found}. Correct the row or delete it.")
    # A line of several cells is the header of something else.
    below = [filled[0] for row in cells[last + 1 :] if len(filled := [text_of(cell) for cell in row if cell]) == 1]
    table = replace(table, cells=cells, footer=" ".join(below)).take(dated)
    if table.delimiter:
        _check_widths(table)
    return table


def _is_comment(first_cell: object) -> bool:
    """A spreadsheet's errors, such as `#REF!` and the `########` of a narrow column, stand for a date."""
    text = text_of(first_cell)
    return text.startswith(("#", "//")) and not (is_empty(text) or re.fullmatch("#{4,}", text))


def stamps_from_parts(table: Sheet, columns: Sequence[int], context: Context) -> Stamps:
    """From columns of year, month and day."""
    parts = ([text.removesuffix(".0") for text in table.texts(column)] for column in columns)
    return parse_stamps(["-".join(date) for date in zip(*parts, strict=True)], table.place, context)


def parsed(table: Sheet, column: int, parse: Callable[[Any], Any], what: str = "") -> Floats:
    """What `parse` makes of each cell of a column. A cell that gives None is refused as not being `what`."""
    cells = table.cells[:, column].tolist()
    found = {cell: parse(cell) for cell in dict.fromkeys(cells)}
    for cell in [cell for cell, value in found.items() if value is None][:1]:
        place = table.cell_place(column, cells.index(cell))
        raise InputError(f"{place}: {quoted(text_of(cell))} is not {what}. Correct the row or delete it.")
    return np.array([found[cell] for cell in cells], dtype=float)


def with_clock_times(stamps: Stamps, table: Sheet, column: int, parse: Callable[[Any], Any] = parse_clock) -> Stamps:
    """Adds a column of times of day, or of ranges such as `00 - 01`, to the dates."""
    seconds, offsets = parsed(table, column, parse, "a time of day").T
    return Stamps(stamps.days, seconds.astype(np.int64), offsets)


def period_numbers(table: Sheet, column: int) -> Integers:
    """Hours or periods written as `7`, `07` or `H7`."""
    return parsed(table, column, lambda cell: label_of(text_of(cell)).number, "the number of a period").astype(np.int64)


def _holds_numbers(table: Sheet, row: int, time_column: int) -> bool:
    return any(is_number(cell) for n, cell in enumerate(table.cells[row]) if n != time_column)


def _check_widths(table: Sheet) -> None:
    """A cell too many shifts every column after it; an unquoted decimal comma does that."""
    beyond = table.cells[:, len(table.header) :]
    for row in np.flatnonzero(((beyond != "") & (beyond != None)).any(axis=1))[:1]:  # noqa: E711
        raise InputError(
            f"{table.place(row)} has more cells than the header's {len(table.header)}. If numbers have a decimal "
            "comma, put them in quotes or separate the columns with semicolons."
        )
