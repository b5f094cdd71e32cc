"""Numbers as people write them. The decimal mark is settled from the whole column, then from the whole table."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.units import CURRENCY_SIGN, check_currency
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, Place
from epf_pipeline.wording import quoted

_EMPTY = re.compile(
    r"[-\u2013\u2014.?]*|#?n[/.]?[aedv]\.?|<na>|nan|nat|null|nil|none|missing|no data|k\.a\.|\\n|#[a-z/0]+[!?]", re.I
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-"})
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_PATTERNS = {
    ".": re.compile(r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"),
    ",": re.compile(r"[+-]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d{1,3})?"),
}
_LARGEST = 1e15


def is_empty(cell: object) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and bool(_EMPTY.fullmatch(cell)))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_meanings(cell))
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool) and cell == cell


def rough_number(cell: object) -> float:
    """A cell's value without regard to its column, for judging what a column holds; NaN for what is no number."""
    if isinstance(cell, str):
        return next(iter(_meanings(cell).values()), math.nan)
    return _stored(cell) if is_number(cell) else math.nan


def column_numbers(table: Sheet, column: int, context: Context, usual: str = "") -> Floats:
    """A column's values, NaN where empty. `usual` is the format's decimal mark, for when the file leaves doubt."""
    cells = table.cells[:, column].tolist()
    return parse_numbers(cells, partial(table.cell_place, column), context, decimal_mark(table, column, usual))


def decimal_mark(table: Sheet, column: int, usual: str = "") -> str:
    """The mark that a table suggests for a column's numbers such as `1,234`; empty without one, or without those."""
    texts = " ".join(cell for cell in set(table.cells[:, column].tolist()) if isinstance(cell, str))
    if not re.search(r"[.,\uff0c\uff0e]\d{3}(?!\d)", texts):
        return ""
    marks = _proven_marks(_meanings(cell) for cell in set(table.cells[:2000].ravel().tolist()) if isinstance(cell, str))
    marks = marks or {usual or ("." if table.delimiter != ";" and "," not in texts else "")}
    return marks.pop() if len(marks) == 1 else ""


def parse_numbers(cells: Sequence[Any], place: Place, context: Context, usual: str = "") -> Floats:
    texts = {cell: _meanings(cell) for cell in dict.fromkeys(c for c in cells if isinstance(c, str))}
    context.heeded.update(["decimal"] if texts else [])
    marks = {context.options.decimal} if context.options.decimal else _proven_marks(texts.values())
    mark = marks.pop() if len(marks) == 1 else "" if marks else usual

    known: dict[str, float] = {}
    for text, meanings in texts.items():
        if sign := CURRENCY_SIGN.search(text) if meanings else None:
            check_currency(sign[0], context, f"{place(cells.index(text))}: {quoted(text)}")
        if mark in meanings:
            known[text] = meanings[mark]
        elif len(set(meanings.values())) == 1 and not context.options.decimal:
            known[text] = next(iter(meanings.values()))
        elif len(meanings) == 2:
            raise InputError(
                f"{place(cells.index(text))}: {quoted(text)} could be {meanings['.']:g} or {meanings[',']:g}, and "
                "the file does not settle it. Name the decimal mark: --decimal . or --decimal ,"
            )
        elif is_empty(text):
            known[text] = math.nan
    values = np.array([known.get(cell, math.inf) if isinstance(cell, str) else _stored(cell) for cell in cells])
    for row in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
        raise InputError(f"{place(row)}: {quoted(cells[row])} is not a usable number. Correct the cell or empty it.")
    return values.astype(float)


def _stored(cell: object) -> float:
    """Infinity stands for what is no number."""
    if cell is None:
        return math.nan
    if isinstance(cell, bool) or not isinstance(cell, int | float | Decimal):
        return math.inf
    return math.inf if isinstance(cell, int) and abs(cell) > _LARGEST else float(cell)


def _proven_marks(meanings: Iterable[dict[str, float]]) -> set[str]:
    return {mark for meaning in meanings if len(meaning) == 1 for mark in meaning}


def _meanings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    if not _PATTERNS["."].fullmatch(text):
        text = unicodedata.normalize("NFKC", text) if re.search("[\uff0b-\uff19]", text) else text
        text = re.sub(r"^=\"(.*)\"$|^'", r"\1", text)
        text = _GROUPING.sub("", CURRENCY_SIGN.sub("", text).translate(_SIGNS).strip())
        text = re.sub(r"^\((.*)\)$|^(.*\d)-$|^-\s+(.*)", lambda m: "-" + (m[1] or m[2] or m[3] or "").strip(), text)
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
