"""Results go to standard output, everything else to standard error. Users' text is never read as markup."""

import csv
import json
import math
import re
import sys
from collections.abc import Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from epf_pipeline.cli.options import Format
from epf_pipeline.wording import never_a_formula

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    """A result."""
    print(_printable(message), flush=True)


def note(message: str) -> None:
    """Progress or a warning."""
    print(_printable(message), file=sys.stderr, flush=True)


def print_rows(
    columns: Sequence[str], rows: Sequence[Sequence[Any]], form: Format = Format.TABLE, decimals: int = 2
) -> None:
    """`decimals` rounds floats in a table; CSV and JSON keep every digit."""
    if form is Format.JSON:
        records = [dict(zip(_distinct(columns), map(_plain, row), strict=True)) for row in rows]
        print(json.dumps(records, indent=2))
    elif form is Format.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [never_a_formula(value) if isinstance(value, str) else _plain(value) for value in row]
            for row in [columns, *rows]
        )
    else:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for position, column in enumerate(columns):
            numeric = any(isinstance(row[position], int | float | Decimal) for row in rows)
            table.add_column(Text(_printable(column)), justify="right" if numeric else "left", overflow="fold")
        for row in rows:
            table.add_row(*(Text(_shown(value, decimals)) for value in row))
        # A pipe has no width, so nothing is folded there.
        Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def print_records(records: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """A table of some columns, by default all."""
    columns = columns or list(records[0])
    print_rows(columns, [[record[column] for column in columns] for record in records])


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _distinct(columns: Sequence[str]) -> list[str]:
    """A query can return one name twice, and a JSON object would keep only the last."""
    names: list[str] = []
    for column in columns:
        name = column
        while name in names:
            name += "_"
        names.append(name)
    return names


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int) else str(value)


def _shown(value: Any, decimals: int) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.{decimals}f}" if isinstance(value, float) else _printable(str(value))
