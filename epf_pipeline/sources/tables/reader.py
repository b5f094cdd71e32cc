"""Runs the general reader's stages on each table of a file. What they cannot tell for sure is asked for by flag."""

from dataclasses import replace

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.zones import Zones
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import json_sheets, scalar_text
from epf_pipeline.sources.formats.nested import nested_sheets, xml_as_records
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, Curve, NoDataError, OtherTableError, Reading
from epf_pipeline.sources.tables.clocks import with_clock
from epf_pipeline.sources.tables.columns import find_columns
from epf_pipeline.sources.tables.dates import ISSUED_BY, date_columns, find_dates, is_delivery_time, with_hour_option
from epf_pipeline.sources.tables.ends import with_ends
from epf_pipeline.sources.tables.header import find_table, series_flag
from epf_pipeline.sources.tables.hours import with_hours
from epf_pipeline.sources.tables.sections import SECTION, dated_tables
from epf_pipeline.sources.tables.selection import chosen_rows
from epf_pipeline.sources.tables.strays import note_joined_series, without_forecasts, without_other_kinds
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.sources.tables.undated import undated_tables
from epf_pipeline.sources.tables.values import read_curves
from epf_pipeline.wording import argument, listed, plain, quoted

_FEWEST_OUTER_RECORDS = 20
"""With fewer records than this around them, nested records are the data."""
_MOST_TIME_COLUMNS_TRIED = 3


def read_any_table(document: Document, context: Context) -> Reading:
    context.heeded.update(("time", "hour"))
    if document.xml is not None:
        return _read_sheets(nested_sheets(xml_as_records(document.xml)), document, context)
    if document.json is None:
        return _read_sheets(list(document.sheets()), document, context)
    title = scalar_text(document.json)
    outer = [replace(sheet, name=name, title=title) for name, sheet in json_sheets(document.json).items()]
    nested = [] if context.lenient else nested_sheets(document.json)
    return _read_json(outer, nested, document, context)


def _read_json(outer: list[Sheet], nested: list[Sheet], document: Document, context: Context) -> Reading:
    """Records may hold lists of records. Those are the data unless the outer ones are a table by themselves."""
    about = {sheet.name: sheet for sheet in nested}
    outer = [
        replace(sheet, title=f"{sheet.title} {about[sheet.name].title}") if sheet.name in about else sheet
        for sheet in outer
    ]
    inner = [sheet for sheet in nested if sheet.name not in {sheet.name for sheet in outer}]
    if not inner:
        return _read_sheets(outer, document, context)
    trial = context.for_a_trial()
    try:
        reading = _read_sheets(outer, document, trial)
    except InputError as error:
        if not isinstance(error, OtherTableError | NoDataError) and max(map(len, outer)) > max(map(len, inner)):
            raise
    else:
        values = max(len(curve.values) for curve in reading.curves)
        if values >= min(_FEWEST_OUTER_RECORDS, max(map(len, inner))):
            context.adopt(trial)
            return reading
    return _read_sheets(inner, document, context)


def _read_sheets(sheets: list[Sheet], document: Document, context: Context) -> Reading:
    """Sheets with the same columns are read together, as for one sheet a year, but not one a zone."""
    if document.kind in ("json", "xml"):
        chosen = [sheet for sheet in sheets if sheet.name == context.options.sheet]
        context.heeded.update(["sheet"] if chosen else [])
        sheets = chosen or sheets
        sheets = sheets if len(sheets) > 1 else [replace(sheet, name="") for sheet in sheets]
    found = _tables_by_sheet(sheets, document, context)
    named = [plain(name) for name in (context.options.time, *context.options.series.values()) if name]
    found = [tables for tables in found if any(set(named) <= set(table.labels) for table in tables)] or found
    found = found if context.lenient else _of_own_zone(found, context)
    names = listed(quoted(tables[0].name) for tables in found)
    if len({tuple(label for label in tables[0].labels if label != SECTION) for tables in found}) > 1:
        raise InputError(f"has tables in {names}. Name one with --sheet.")
    readings = [reading for tables in found for reading in _read_blocks(tables, context)]
    curves = [curve for reading in readings for curve in reading.curves]
    if _disagree(curves):
        if len(found) > 1:
            raise InputError(f"its sheets {names} give different values for the same hours. Name one with --sheet.")
        sections = dict.fromkeys(name for table in found[0] for name in table.distinct(table.header.index(SECTION)))
        raise InputError(
            f"its blocks {listed(map(quoted, sections))} give different values for the same hours. "
            f"Choose one with --where {SECTION}=VALUE."
        )
    return replace(readings[0], curves=curves)


def _tables_by_sheet(sheets: list[Sheet], document: Document, context: Context) -> list[list[Sheet]]:
    found, refusals = [], []
    for sheet in sheets:
        if context.lenient:
            tables = [table] if (table := find_table(sheet, context.options)) is not None else []
        else:
            try:
                tables = undated_tables(sheet, document.name, context) or dated_tables(sheet, context.options)
            except InputError as error:
                tables = []
                refusals.append((sheet, error))
        found += [tables] if tables else []
    for sheet, refusal in refusals:
        if not found:
            raise refusal
        context.notes.append(f"the sheet {quoted(sheet.name)} was not read. It {refusal}")
    if found:
        return found
    if document.xml is not None:
        raise InputError(f"is XML of an unknown kind (<{document.xml.tag}>). Save the data as CSV or Excel.")
    if sheets and all(len(sheet) < 2 for sheet in sheets):
        raise NoDataError("has no rows of data. Export it again with the days that you want.")
    raise OtherTableError(
        "is in no operator's format, and no rows with a date and a number were found in it. If it has them, name "
        "the time column with --time and its layout with --date-format."
    )


def _of_own_zone(found: list[list[Sheet]], context: Context) -> list[list[Sheet]]:
    """Where the sheets are named after zones, only the market's is read."""
    if len(found) < 2:
        return found
    zones = Zones(context)
    mentions = [zones.in_text(tables[0].name) for tables in found]
    own = [tables for tables, named in zip(found, mentions, strict=True) if named.own]
    others = {home for named in mentions for home in named.others.values()}
    if own and (others or context.options.zone):
        context.heeded.add("zone")
        context.remarks.append(f"sheet {listed(quoted(tables[0].name) for tables in own)}")
        return own
    if len(others) > 1:
        names = listed(quoted(tables[0].name) for tables in found)
        raise InputError(f"has a sheet for each zone ({names}), but not for this one. Name one with --sheet.")
    return found


def _read_blocks(tables: list[Sheet], context: Context) -> list[Reading]:
    """A block of something else, such as volumes or daily means, is passed over if another one can be read."""
    readings, passed = [], []
    for table in tables:
        trial = context.for_a_trial()
        try:
            readings.append(_read_with_advice(table, trial))
            context.adopt(trial)
        except (OtherTableError, NoDataError) as error:
            passed.append((table, error))
    if not readings:
        raise max(passed, key=lambda found: len(found[0]))[1]
    for table, _ in passed if not context.options.where else ():
        if len(table):
            context.notes.append(f"not read: the block from {table.place(0)}.")
    return readings


def _disagree(curves: list[Curve]) -> bool:
    for series in {curve.series for curve in curves}:
        same = [curve for curve in curves if curve.series == series and curve.issued is None]
        if len(same) > 1:
            starts, values = np.concatenate([c.starts for c in same]), np.concatenate([c.values for c in same])
            order = np.argsort(starts, kind="stable")
            if ((starts[order][1:] == starts[order][:-1]) & (np.diff(values[order]) != 0)).any():
                return True
    return False


def _read_with_advice(table: Sheet, context: Context) -> Reading:
    """Where the table can be read by another of its time columns, the refusal says so."""
    try:
        return _read_table(table, context)
    except InputError as error:
        dated = [] if context.options.time else date_columns(table, context)
        others = [table.header[n] for n in dated if table.header[n] and is_delivery_time(table.header[n])]
        if len(others) < 2 or "--time " in str(error):
            raise
        for name in others[:_MOST_TIME_COLUMNS_TRIED]:
            trial = replace(context.for_a_trial(), options=context.options.model_copy(update={"time": name}))
            try:
                _read_table(table, trial)
            except InputError:
                continue
            raise InputError(f"{error} It can be read by another column, with --time {argument(name)}.") from None
        raise


def _read_table(table: Sheet, context: Context) -> Reading:
    context = with_hour_option(table, context)
    timeline = with_hours(chosen_rows(find_dates(table, context), context), context)
    if not context.lenient:
        timeline = without_other_kinds(timeline, context)
    timeline = with_clock(timeline, context)
    columns = _hourly_columns(timeline, context)
    if not context.lenient:
        timeline = without_forecasts(timeline, columns, context)
        note_joined_series(timeline, context)
    timeline = with_ends(timeline, context)
    curves = read_curves(timeline, columns, context)
    return Reading("table", _layout(timeline, columns, curves, context), curves)


def _hourly_columns(timeline: Timeline, context: Context) -> dict[str, int]:
    target = context.market.target
    try:
        columns = find_columns(timeline, context)
    except InputError as error:
        raise (OtherTableError(*error.args) if timeline.daily and type(error) is InputError else error) from None
    for unused in set(context.options.units) - set(columns):
        raise OtherTableError(
            f"--unit is for '{unused}', and the series are {listed(columns)}. Write --unit NAME=UNIT."
        )
    if timeline.daily and target in columns:
        raise OtherTableError(
            f"has one row a day, and '{target}' must be hourly or finer. If it is a fuel price, name "
            f"it, as in {series_flag(timeline.table, 'gas_price', columns[target])}."
        )
    return columns


def _layout(timeline: Timeline, columns: dict[str, int], curves: list[Curve], context: Context) -> str:
    """What was chosen, for the user to check. A delivery keeps it, and is read by it again if need be."""
    header = timeline.table.header
    choices = [", ".join(f"{series} from {quoted(header[column])}" for series, column in columns.items())]
    choices += dict.fromkeys(context.remarks)
    if not timeline.daily and np.isnan(timeline.stamps.offsets).any():
        choices.append(f"times in {timeline.timezone}")
    elif not timeline.daily and context.options.timezone:
        choices.append("times by their own offsets, not by --timezone")
    choices += ["times end their periods"] * timeline.at_end
    if timeline.issue_header is not None and (context.options.issued or any(c.issued is not None for c in curves)):
        choices.append(f"{ISSUED_BY} {quoted(timeline.issue_header)}")
    return f"table ({'; '.join(choices)})"
