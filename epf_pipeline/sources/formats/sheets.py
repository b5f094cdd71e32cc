"""Any tabular file as a grid of cells that remember where they came from."""

import csv
import io
import re
import statistics
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from html.parser import HTMLParser
from itertools import chain, islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from python_calamine import CalamineWorkbook

from epf_pipeline.arrays import Integers
from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.interface import NoDataError
from epf_pipeline.wording import plain, quoted

Cells = NDArray[np.object_]
HEADER_SEARCH_ROWS = 60
SUPPLIED = -1
_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"


@dataclass(frozen=True)
class Sheet:
    """Rows that are not empty. Text is trimmed; an empty cell is "", and one beyond the end of its row None."""

    cells: Cells
    lines: Integers
    origins: NDArray[np.int32]
    """The column in which each cell stands in the file, or `SUPPLIED` for a text that is from elsewhere."""
    name: str = ""
    path: str | None = None
    """The keys that lead to it in JSON or XML."""
    keys: tuple[str, ...] = ()
    """Those of its columns there."""
    delimiter: str = ""
    row_word: str = "line"
    header: tuple[str, ...] = ()
    title: str = ""
    """The text above the header."""
    footer: str = ""
    """The lines of text below the last row of data."""
    unfolded_from: int | None = None
    """In a table that had a column for each hour or day: the column that now holds those columns' names."""

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def labels(self) -> list[str]:
        return [plain(name) for name in self.header]

    def place(self, row: int) -> str:
        return (f"sheet '{self.name}', " if self.name else "") + f"{self.row_word} {self.lines[row]}"

    def cell_place(self, column: int, row: int) -> str:
        name = self.header[column] if self.unfolded_from is None else self.cells[row, self.unfolded_from]
        return f"{self.place(row)}, column {quoted(name)}"

    def take(self, rows: Any) -> Self:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], origins=self.origins[rows])

    def rearranged(self, rows: Integers, columns: Integers, header: Sequence[str]) -> Self:
        """A row for each of `rows`, of the cells that the same row of `columns` names."""
        limits.check_table_size(*columns.shape)
        cells, origins = self.cells[rows[:, None], columns], self.origins[rows[:, None], columns]
        return replace(self, cells=cells, lines=self.lines[rows], origins=origins, header=tuple(header))

    @staticmethod
    def stacked(parts: Sequence["Sheet"]) -> "Sheet":
        cells, origins = np.vstack([part.cells for part in parts]), np.vstack([part.origins for part in parts])
        return replace(parts[0], cells=cells, lines=np.concatenate([part.lines for part in parts]), origins=origins)

    def filled_down(self, columns: list[int]) -> Self:
        """An empty cell of these columns is merged with the one above."""
        cells = self.cells.copy()
        for column in columns:
            filled = np.where(cells[:, column] != "", np.arange(len(cells)), 0)
            cells[:, column] = cells[np.maximum.accumulate(filled), column]
        return replace(self, cells=cells)

    def texts(self, column: int) -> list[str]:
        return [cell if isinstance(cell, str) else text_of(cell) for cell in self.cells[:, column].tolist()]

    def distinct(self, column: int) -> list[str]:
        """A column's texts, each once, in the order in which they first come."""
        return list(dict.fromkeys(map(text_of, dict.fromkeys(self.cells[:, column].tolist()))))

    def sample(self, column: int) -> list[Any]:
        """A column's first cells that are not empty."""
        return list(islice((cell for cell in self.cells[:200, column] if cell not in ("", None)), 30))

    def mostly(self, column: int, test: Callable[[Any], object]) -> bool:
        """Whether most of a column's sample passes a test."""
        sample = self.sample(column)
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def with_column(self, name: str, texts: Sequence[str], at: int | None = None) -> Self:
        """With one more column, after the header's last unless `at` says where."""
        at = len(self.header) if at is None else at
        cells, origins = np.insert(self.cells, at, texts, axis=1), np.insert(self.origins, at, SUPPLIED, axis=1)
        return replace(self, cells=cells, origins=origins, header=(*self.header[:at], name, *self.header[at:]))

    def find(self, pattern: str) -> int | None:
        """The first column whose plain label matches."""
        return next((n for n, label in enumerate(self.labels) if re.fullmatch(pattern, label)), None)

    def column(self, pattern: str) -> int:
        """As `find`, for a column that the format must have."""
        found = self.find(pattern)
        if found is None:
            raise InputError(f"lacks the column '{pattern}' of its format. Download or export it again.")
        return found

    def below(self, row: int) -> Self:
        """The table whose header is this row, without any repeats of the header."""
        if not len(self):
            raise NoDataError("has no rows of data. Export it again with the days that you want.")
        header = tuple(text_of(cell) for cell in self.cells[row] if cell is not None)
        title = " ".join(text_of(cell) for cell in [self.title, *self.cells[:row].ravel()] if cell)
        body = self.take(slice(row + 1, None))
        named = [n for n, name in enumerate(header) if name][:2]
        body = body.take(~(body.cells[:, named] == self.cells[row, named]).all(axis=1))
        return replace(body, header=header, title=title)

    def under_header(self, *patterns: str) -> Self | None:
        """The table below the first row that has a plain label for each pattern."""
        for row, labels in enumerate(self._top_labels):
            if all(any(re.fullmatch(pattern, label) for label in labels) for pattern in patterns):
                return self.below(row)
        return None

    @cached_property
    def _top_labels(self) -> list[list[str]]:
        top = self.cells[:HEADER_SEARCH_ROWS]
        return [[plain(c) for c in row if isinstance(c, str) and re.search(r"[^\W\d]", c)] for row in top]


def text_of(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def sheet_of(rows: Sequence[Sequence[Any]], lines: Sequence[int] | None = None, **about: Any) -> Sheet:
    width = max(map(len, rows), default=0)
    limits.check_table_size(len(rows), width)
    cells = np.full((len(rows), width), None, dtype=object)
    within = np.arange(width) < np.array([len(row) for row in rows], dtype=np.int64)[:, None]
    trimmed = (cell.strip(_PADDING) if isinstance(cell, str) else cell for row in rows for cell in row)
    cells[within] = np.fromiter(trimmed, dtype=object)
    filled = (within & (cells != "")).any(axis=1)
    numbers = np.arange(1, len(rows) + 1) if lines is None else np.array(lines, dtype=np.int64)
    origins = np.broadcast_to(np.arange(width, dtype=np.int32), cells.shape)
    return Sheet(cells, numbers, origins, **about).take(filled)


def delimited_sheet(text: str, delimiter: str = "") -> Sheet:
    limits.check_table_size(max(text.count("\n"), text.count("\r")))
    declared = re.match(r'"?sep=(.)"?[,;]*[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else delimiter or _delimiter(text)
    limits.check_table_size(1, text.count(delimiter))
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quotation mark is not closed")
            rows.append(tuple(row))  # the garbage collector would walk every list again and again
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f'line {line}: cannot be split into cells ({error}). Look for a stray " there.') from None
    unfinished = len(rows) > 2 and text[-1] not in "\r\n" and re.match(r'"?\d+[-/.;,\d]', text.rpartition("\n")[2])
    if unfinished and len(rows[-1]) < min((len(row) for row in rows[-30:-1] if len(row) > 1), default=0):
        raise InputError(f"line {lines[-1]}: the file stops in the middle of a row. Download or copy it again.")
    skip = 1 if declared else 0
    return sheet_of(rows[skip:], lines[skip:], delimiter=delimiter)


def _delimiter(text: str) -> str:
    """The comma comes late, because it is also a decimal mark."""
    lines = [line for line in re.sub(r'"[^"]{0,300}"', "x", text[:50_000]).splitlines() if line.strip()][:200]
    lines = [line.strip(" ") for line in lines if not line.startswith("#")] or [""]
    commas = statistics.mode(line.count(",") for line in lines)
    header = next(line for line in lines if line.count(",") == commas)
    for mark in ";\t|,":
        # A tab that only pads a cell or ends a line separates nothing.
        pattern = r"[^,\s] *\t+ *[^,\s]" if mark == "\t" else re.escape(mark)
        only_in_cells = commas > 1 and mark not in header
        if not only_in_cells and 2 * sum(bool(re.search(pattern, line)) for line in lines) >= len(lines):
            return mark
    # Below a long title, the last lines are the table. Above a footer, it is the lines with a cell for each hour.
    last = (mark for mark in ";\t," if all(mark in line for line in lines[-2:]))
    wide = (mark for mark in ";\t," if sum(line.count(mark) > 22 for line in lines) > 1)
    return next(chain(last, wide), " ")


def workbook_sheets(content: bytes) -> dict[str, Callable[[], Sheet]]:
    """A loader for each sheet, so that only the sheets that are wanted are read."""
    workbook = _from_workbook(lambda: CalamineWorkbook.from_filelike(io.BytesIO(content)))
    if content.startswith(b"PK"):
        for rows, columns in _from_workbook(lambda: list(_used_ranges(content))):
            limits.check_table_size(rows, columns)

    def load(name: str) -> Sheet:
        sheet = _from_workbook(lambda: workbook.get_sheet_by_name(name))
        rows = _from_workbook(sheet.to_python)
        first = sheet.start[0] + 1 if sheet.start else 1
        return sheet_of(rows, range(first, first + len(rows)), name=name, row_word="row")

    return {name: partial(load, name) for name in workbook.sheet_names}


def _from_workbook(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise InputError(
            f"cannot be opened as a workbook ({error}). If it has a password, save a copy without; "
            "otherwise download or copy it again."
        ) from None


def _used_ranges(content: bytes) -> Iterator[tuple[int, int]]:
    """The library allocates every cell up to the farthest value, and aborts the process if it cannot."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                xml = archive.read(name)
                far = set(re.findall(rb'c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
                columns = max((sum((c - 64) * 26**n for n, c in enumerate(ref[::-1])) for ref in far), default=26)
                last = re.search(rb'r="[A-Z]+(\d+)"', xml[max(0, xml.rfind(b"c r=", 0, xml.rfind(b"</v>"))) :])
                yield int(last[1]) if last else 0, columns


class _HtmlRows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._in_cell = self._in_cell and tag not in ("td", "th", "tr")

    def handle_data(self, data: str) -> None:
        if self._in_cell and self.rows[-1]:
            self.rows[-1][-1] += data


def html_sheet(text: str) -> Sheet:
    parser = _HtmlRows()
    parser.feed(text)
    if not parser.rows:
        raise InputError("is a web page without a table, perhaps an error or log-in page. Download the data again.")
    return sheet_of(parser.rows, row_word="row")
