"""Tells the blocks of one sheet apart, such as prices with the volumes below them.

Blocks with the same header become one table, in which a column `section` holds each row's heading. The choice of
rows then treats that like any column of zones or quantities.
"""

import re
from dataclasses import replace

from epf_pipeline.sources.cells.numbers import is_number
from epf_pipeline.sources.cells.stamps import DATE, looks_like_date
from epf_pipeline.sources.cells.units import Unit
from epf_pipeline.sources.formats.sheets import Cells, Sheet, text_of
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.sources.tables.header import TIME_LABEL, first_data_row, table_from
from epf_pipeline.wording import plain

SECTION = "section"
_LONGEST_HEADING = 45
_MOST_TITLE_ROWS = 6
_MOST_NUMBERED = 9
"""More blocks than this without headings are pages or days of one table."""


def dated_tables(sheet: Sheet, options: ReadOptions) -> list[Sheet]:
    """A table for each header that the sheet has."""
    first = first_data_row(sheet, options)
    if first is None:
        return []
    dated = [n for n, cell in enumerate(sheet.cells[first]) if cell and looks_like_date(cell, options.date_format)]
    # A first row with words for a number is still data, to be refused by its line, and not a header.
    if dated and first > 1 and looks_like_date(sheet.cells[first - 1, dated[0]], options.date_format):
        first -= all(cell and not is_number(cell) and not looks_like_date(cell) for cell in sheet.cells[first - 2])
    table = table_from(sheet, first)
    header_row = _header_row(sheet, table, first)
    if header_row is None or not dated or dated[0] >= len(table.header):
        return [table]
    blocks = [(max(0, header_row - 1), header_row, first), *_later_blocks(sheet, header_row, first, dated[0])]
    if len(blocks) == 1:
        return [table]
    ends = [start for start, _, _ in blocks[1:]] + [len(sheet)]
    tables = {tuple(sheet.cells[header_row]): table}
    parts = []
    for (start, header, body), end in zip(blocks, ends, strict=True):
        names = tuple(sheet.cells[header])
        if names not in tables:
            own_first = first_data_row(block := sheet.take(slice(start, end)), options)
            other = table if own_first is None else table_from(block, own_first)
            tables[names] = replace(other, title=f"{other.title} {'' if other.title else table.title}")
        title_row = header - 1 if start <= header < body else body - 1
        heading = row_text(sheet.cells[title_row]) if title_row >= start else ""
        rows = sheet.take(slice(body, end))
        parts.append((replace(rows, header=tables[names].header, title=tables[names].title), heading))
    return joined(parts)


def joined(parts: list[tuple[Sheet, str]]) -> list[Sheet]:
    """Blocks, each with its heading, as a table for each header."""
    if len(parts) == 1:
        return [parts[0][0]]
    by_header: dict[tuple[str, ...], list[Sheet]] = {}
    for n, (table, heading) in enumerate(parts):
        name = _section_name(heading) or (f"part {n + 1}" if len(parts) <= _MOST_NUMBERED else "untitled")
        by_header.setdefault(tuple(table.labels), []).append(table.with_column(SECTION, [name] * len(table)))
    return list(map(Sheet.stacked, by_header.values()))


def row_text(row: Cells) -> str:
    return " ".join(text_of(cell) for cell in row if cell not in ("", None))


def _section_name(heading: str) -> str:
    """Without dates, so that the blocks of a file with one for each day share their name."""
    name = " ".join(re.sub(DATE, "", heading).split()).strip(" ,:-")
    return name if len(name) <= _LONGEST_HEADING else f"{name[:_LONGEST_HEADING]} {Unit(name).written}".strip()


def _header_row(sheet: Sheet, table: Sheet, first: int) -> int | None:
    named = [(n, name) for n, name in enumerate(table.header) if name][:2]
    for row in reversed(range(first)):
        cells = [text_of(sheet.cells[row, n]) for n, _ in named]
        if all(cell and name.startswith(cell) for cell, (_, name) in zip(cells, named, strict=True)):
            return row
    return None


def _later_blocks(sheet: Sheet, header_row: int, first: int, date: int) -> list[tuple[int, int, int]]:
    """For each block below the first: the rows of its title, of its header, and of its first data."""
    texts, header = sheet.texts(date), sheet.cells[header_row]
    blocks, body = [], first
    for row in range(first, len(sheet) - 1):
        if texts[row][:1].isdigit():
            continue
        if _is_header(sheet.cells[row], header, date):
            start = row
            while start > max(body + 1, row - _MOST_TITLE_ROWS) and _is_title(sheet.cells[start - 1], date):
                start -= 1
            header_row, body = row, row + 1
            blocks.append((start, header_row, body))
        # Without a header of its own, only a title after which the dates start again opens a block.
        elif row > body and texts[row + 1] == texts[first] != texts[row - 1] and _is_title(sheet.cells[row], date):
            body = row + 1
            blocks.append((row, header_row, body))
    return blocks


def _is_header(row: Cells, first_header: Cells, date: int) -> bool:
    if not row[date]:
        return not first_header[date] and bool((row == first_header).all())
    if (row == first_header).all():
        return True
    if any(map(is_number, row)) or not (row[date] == first_header[date] or TIME_LABEL.fullmatch(plain(row[date]))):
        return False
    return sum(map(bool, row)) > 1 and not any(cell and looks_like_date(cell) for cell in row)


def _is_title(row: Cells, date: int) -> bool:
    is_comment = text_of(row[0]).startswith(("#", "//"))
    return not (is_comment or looks_like_date(row[date]) or any(map(is_number, row)))
