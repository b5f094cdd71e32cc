"""JSON and XML as sheets: records at any depth, parallel lists, and the layouts that pandas writes."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.formats.sheets import Sheet, sheet_of
from epf_pipeline.wording import listed, quoted

Record = dict[str, Any]
Lists = Iterator[tuple[str, Record, Record, list[Record]]]

_PERIODS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
_MOST_INHERITED = 20
_NAMES_SOMETHING = re.compile(r"(?i)(id|year|month|day|date)$|^(delivery|trading)?_?(hour|period|interval|position)")
_DESCRIBES_VALUES = re.compile(r"(?i)unit|currency|uom|time_?zone|^tz$|date$|day$")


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


def _outer_sheets(node: Any, name: str = "", depth: int = 0) -> dict[str, Sheet]:
    """The tables of a document that lie in no list, by their path."""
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
        by_row = {key: row if isinstance(row, dict) else {name or "value": row} for key, row in node.items()}
        return {name: records_sheet([{"index": key} | row for key, row in by_row.items()])}
    if objects and all(map(_is_keyed_by_row, objects.values())):
        keys = dict.fromkeys(key for inner in objects.values() for key in inner)
        records = [{"index": key} | {column: inner.get(key) for column, inner in objects.items()} for key in keys]
        return {name: records_sheet(records)}
    within = (_outer_sheets(inner, f"{name}.{key}" if name else key, depth + 1) for key, inner in node.items())
    return {path: sheet for sheets in within for path, sheet in sheets.items()}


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
    keys = () if first else tuple(map(str, rows[0]))
    return sheet_of(cells, range(first, first + len(rows)), row_word="record", keys=keys)


def nested_sheets(document: Any, is_json: bool) -> list[Sheet]:
    """A sheet for each path that leads to lists of records, and in JSON to any other table.

    Each record also gets the words of the records around it.
    """
    found: dict[str, list[Record]] = {}
    titles: dict[str, str] = {}
    cells = 0
    for path, around, about, records in _lists(document, "", {}, {}, 0):
        cells += len(records) * (len(around) + 1)
        limits.check_table_size(1, cells)
        titles.setdefault(path, _words_in(about))
        found.setdefault(path, []).extend(
            record | {f"outer {key}" if key in record else key: value for key, value in around.items()}
            for record in records
        )
    outer = _outer_sheets(document) if is_json else {}
    titles |= {path: f"{_words_in(document)} {titles.get(path, '')}".strip() for path in outer}
    sheets = outer | {path: records_sheet(records) for path, records in found.items() if path not in outer}
    return [replace(sheet, name=path, path=path, title=titles[path]) for path, sheet in sheets.items()]


def _words_in(node: Any) -> str:
    items = node.items() if isinstance(node, dict) else []
    return " ".join(f"{key} {value}" for key, value in items if isinstance(value, str))


def _lists(node: Any, path: str, around: Record, about: Record, depth: int) -> Lists:
    """Each list of records with its path, the words of the list items around it, and what else describes it."""
    limits.check_depth(depth)
    if isinstance(node, list):
        if node and all(isinstance(item, dict) for item in node):
            yield path, around, about, node
            for item in node:
                if any(isinstance(value, list | dict) for value in item.values()):
                    yield from _within(item, path, around | _words_of(item), about, depth)
        elif around and len(node) in _PERIODS_A_DAY and not any(isinstance(item, list | dict) for item in node):
            name = path.rpartition(".")[2] or "value"
            yield path, around, about, [{"period": n + 1, name: value} for n, value in enumerate(node)]
    elif isinstance(node, dict):
        yield from _within(node, path, around and around | _words_of(node), about | _description(node), depth)


def _within(node: Record, path: str, around: Record, about: Record, depth: int) -> Lists:
    around = dict(list(around.items())[-_MOST_INHERITED:])
    for key, inner in node.items():
        if isinstance(inner, list | dict):
            # A key such as a date is data, not a step of the path.
            dated = key[:1].isdigit()
            step = path if dated else f"{path}.{key}" if path else key
            yield from _lists(inner, step, around | {"date key": key} if dated else around, about, depth + 1)


def _words_of(record: Record) -> Record:
    """A number around a list, such as a day's mean, would pass for one of its values. Only ids and hours are kept."""
    named = {key: value for key, value in record.items() if isinstance(value, int) and _NAMES_SOMETHING.search(key)}
    texts = {key: value for key, value in record.items() if isinstance(value, str)}
    return named | {k: v for k, v in texts.items() if _NAMES_SOMETHING.search(k) or not re.fullmatch(r"-?[\d.,]+", v)}


def _description(node: Record) -> Record:
    """The unit, the time zone or the day, also where a neighbouring object such as `meta` has them."""
    neighbours = [inner for inner in node.values() if isinstance(inner, dict) and len(inner) <= _MOST_INHERITED]
    flat = [inner for inner in neighbours if not any(isinstance(value, list) for value in inner.values())]
    items = (item for record in (*flat[:_MOST_INHERITED], node) for item in record.items())
    found = [(key, value) for key, value in items if isinstance(value, str) and _DESCRIBES_VALUES.search(key)]
    return dict(found[:_MOST_INHERITED])


def xml_as_records(root: Element) -> Record:
    """The document as JSON would have it. A tag that repeats anywhere is a list everywhere."""
    repeating = {
        (parent.tag, tag)
        for parent in root.iter()
        if len(parent) > 1
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }

    def record(element: Element) -> Record:
        fields: Record = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        if text := (element.text or "").strip():
            fields[element.tag] = text
        for child in element:
            is_leaf = not (len(child) or child.attrib)
            value = (child.text or "").strip() if is_leaf else record(child)
            if (element.tag, child.tag) in repeating:
                fields.setdefault(child.tag, []).append(value)
            elif isinstance(value, dict) and not len(child):
                # `<Price v="43.04"/>`, and `<Price unit="EUR/MWh">43.04</Price>`
                for key, text in value.items():
                    fields[child.tag if len(value) == 1 or key == child.tag else f"{child.tag} {key}"] = text
            else:
                fields[child.tag] = value
        return fields

    return record(root)
