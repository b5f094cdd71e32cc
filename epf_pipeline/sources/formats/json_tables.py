"""JSON as a sheet: a list of records, parallel lists, and the layouts that pandas writes."""

from collections.abc import Mapping, Sequence
from typing import Any

from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.formats.sheets import Sheet, sheet_of
from epf_pipeline.wording import listed, quoted


def records_sheet(records: Sequence[Any]) -> Sheet:
    """The first row holds the keys. A nested object's keys are joined to their parent's with a dot."""
    flat = [_flattened(record) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    limits.check_table_size(len(flat), len(names))
    return _sheet([names, *([record.get(name) for name in names] for record in flat)])


def lists_sheet(columns: Mapping[str, Any]) -> Sheet:
    """The first row holds the keys."""
    lengths = {name: len(cells) if isinstance(cells, list) else 0 for name, cells in columns.items()}
    if len(set(lengths.values())) > 1:
        counts = listed(f"{quoted(name)} has {length}" for name, length in lengths.items())
        raise InputError(f"its lists differ in length: {counts}. Download or export it again.")
    return _sheet([list(columns), *(zip(*columns.values(), strict=True) if any(lengths.values()) else [])])


def json_sheets(node: Any, name: str = "", depth: int = 0) -> dict[str, Sheet]:
    """Every table in a document, by its path."""
    if isinstance(node, list):
        if node and all(isinstance(row, dict) for row in node):
            return {name: records_sheet(node)}
        return {name: _sheet(node, first=1)} if node and all(isinstance(row, list) for row in node) else {}
    if not isinstance(node, dict) or depth > 5:
        return {}
    lists = {key: cells for key, cells in node.items() if isinstance(cells, list)}
    objects = {key: inner for key, inner in node.items() if isinstance(inner, dict)}
    if {"columns", "data"} <= set(lists) and all(isinstance(row, list) for row in lists["data"]):
        index = lists.get("index") or range(len(lists["data"]))
        rows = ([at, *row] for at, row in zip(index, lists["data"], strict=False))
        return {name: _sheet([["index", *lists["columns"]], *rows])}
    columns = {key: cells for key, cells in lists.items() if cells and not isinstance(cells[0], dict | list)}
    if len(columns) > 1:
        return {name: lists_sheet(columns)}
    if _is_keyed_by_row(node):
        by_row = (
            {"index": key} | (row if isinstance(row, dict) else {name or "value": row}) for key, row in node.items()
        )
        return {name: records_sheet(list(by_row))}
    if objects and all(map(_is_keyed_by_row, objects.values())):
        keys = dict.fromkeys(key for inner in objects.values() for key in inner)
        records = [{"index": key} | {column: inner.get(key) for column, inner in objects.items()} for key in keys]
        return {name: records_sheet(records)}
    return {
        path: sheet
        for key, inner in node.items()
        for path, sheet in json_sheets(inner, f"{name}.{key}" if name else key, depth + 1).items()
    }


def _is_keyed_by_row(node: dict[str, Any]) -> bool:
    return bool(node) and all(key[:1].isdigit() for key in node)


def _flattened(record: Any, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items() if isinstance(record, dict) else [("value", record)]:
        nested = isinstance(value, dict) and prefix.count(".") < 5
        flat |= _flattened(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _sheet(rows: Sequence[Sequence[Any]], first: int = 0) -> Sheet:
    cells = [["" if c is None else "[...]" if isinstance(c, list | dict) else c for c in row] for row in rows]
    return sheet_of(
        cells, range(first, first + len(rows)), row_word="record", keys=() if first else tuple(map(str, rows[0]))
    )
