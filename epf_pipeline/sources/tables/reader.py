"""Guesses the layout of each table of a file, and reads by it. What is not sure is asked for by flag."""

from dataclasses import replace
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.titles import NOT_DELIVERY
from epf_pipeline.sources.cells.zones import Zones
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.json_tables import nested_sheets, xml_as_records
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.formats.strips import strips_of, table_by
from epf_pipeline.sources.interface import HOUR, Context, Curve, NoDataError, OtherTableError, Reading
from epf_pipeline.sources.layout import TableLayout
from epf_pipeline.sources.tables.clocks import with_clock
from epf_pipeline.sources.tables.columns import find_columns
from epf_pipeline.sources.tables.dates import UnclearTimeError, date_columns, find_dates, with_hour_option
from epf_pipeline.sources.tables.ends import with_ends
from epf_pipeline.sources.tables.header import series_flag
from epf_pipeline.sources.tables.hours import with_hours
from epf_pipeline.sources.tables.issues import with_issue_times
from epf_pipeline.sources.tables.sections import SECTION, dated_tables
from epf_pipeline.sources.tables.selection import chosen_rows, note_joined_series
from epf_pipeline.sources.tables.strays import without_forecasts, without_other_kinds
from epf_pipeline.sources.tables.timeline import Timeline, dates_of
from epf_pipeline.sources.tables.undated import undated_tables
from epf_pipeline.sources.tables.values import guess_curves, read_curves
from epf_pipeline.wording import argument, listed, plain, quoted

_FEWEST_OUTER_RECORDS = 20
"""With fewer records in a row of hours around them, nested records are the data."""
_MOST_TIME_COLUMNS_TRIED = 3


def read_by_layouts(document: Document, layouts: list[TableLayout], context: Context) -> Reading:
    sheets = {sheet.name: sheet for sheet in _sheets(replace(document, delimiter=layouts[0].delimiter))}
    curves = []
    for layout in layouts:
        table, times = table_by(layout, sheets[layout.sheet]), layout.times
        timeline = Timeline(table, dates_of(table, times.date, context, times.order), times, context.market.timezone)
        curves += read_curves(timeline, layout.series, context)
    return Reading("table", "table", curves, tables=layouts)


def read_any_table(document: Document, context: Context) -> Reading:
    """Records may hold lists of records. Those are the data unless the outer ones are a table by themselves."""
    context.heeded.update(("time", "hour"))
    sheets = _sheets(document)
    if chosen := [sheet for sheet in sheets if sheet.path == context.options.sheet is not None]:
        context.heeded.add("sheet")
    sheets = chosen or sheets
    if len(sheets) == 1 and sheets[0].path:
        sheets = [replace(sheets[0], name="")]
    found = _tables_by_sheet(sheets, document, context)
    depths = [sum(_lies_within(tables[0], other[0]) for other in found) for tables in found]
    levels = [list(compress(found, np.equal(depths, depth))) for depth in range(max(depths) + 1)]
    for outer, inner in pairwise(levels):
        trial = context.for_a_trial()
        outer_rows, inner_rows = (max(len(tables[0]) for tables in level) for level in (outer, inner))
        try:
            reading = _read_sheets(outer, trial)
        except InputError as error:
            if not isinstance(error, OtherTableError | NoDataError) and outer_rows > inner_rows:
                raise
        else:
            starts = max((curve.starts for curve in reading.curves), key=len)
            if np.count_nonzero(np.diff(starts) <= HOUR) + 1 >= min(_FEWEST_OUTER_RECORDS, inner_rows):
                context.adopt(trial)
                return reading
    return _read_sheets(levels[-1], context)


def _sheets(document: Document) -> list[Sheet]:
    if document.xml is not None:
        return nested_sheets(xml_as_records(document.xml), is_json=False)
    return list(document.sheets()) if document.json is None else nested_sheets(document.json, is_json=True)


def _lies_within(inner: Sheet, outer: Sheet) -> bool:
    return bool(inner.path) and (outer.path == "" or str(inner.path).startswith(f"{outer.path}."))


def _read_sheets(found: list[list[Sheet]], context: Context) -> Reading:
    """Sheets with the same columns are read together, as for one sheet a year, but not one a zone."""
    named = [plain(name) for name in (context.options.time, *context.options.series.values()) if name]
    found = [tables for tables in found if any(set(named) <= set(table.labels) for table in tables)] or found
    found = _of_own_zone(found, context)
    names = listed(quoted(tables[0].name) for tables in found)
    if len({tuple(label for label in tables[0].labels if label != SECTION) for tables in found}) > 1:
        raise InputError(f"has tables in {names}. Name one with --sheet.")
    readings = _read_blocks([table for tables in found for table in tables], context)
    curves = [curve for reading in readings for curve in reading.curves]
    if len(readings) > 1 and _disagree(curves):
        if len(found) > 1:
            raise InputError(f"its sheets {names} give different values for the same hours. Name one with --sheet.")
        sections = dict.fromkeys(name for table in found[0] for name in table.distinct(table.header.index(SECTION)))
        names = listed(map(quoted, sections))
        raise InputError(f"its blocks {names} give different values. Choose one with --where {SECTION}=VALUE.")
    return replace(readings[0], curves=curves, tables=[layout for reading in readings for layout in reading.tables])


def _tables_by_sheet(sheets: list[Sheet], document: Document, context: Context) -> list[list[Sheet]]:
    found, refusals = [], []
    for sheet in sheets:
        try:
            tables = undated_tables(sheet, document.name, context) or dated_tables(sheet, context.options)
            found += [tables] if tables else []
        except InputError as error:
            refusals.append((sheet, error))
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
    for table, refusal in passed if not context.options.where else ():
        if isinstance(refusal, OtherTableError):
            context.notes.append(f"not read: the block from {table.place(0)}.")
    return readings


def _disagree(curves: list[Curve]) -> bool:
    parts = [pd.DataFrame({"series": c.series, "at": c.starts, "value": c.values}) for c in curves if c.issued is None]
    return bool(parts and pd.concat(parts).drop_duplicates().duplicated(["series", "at"]).any())


def _read_with_advice(table: Sheet, context: Context) -> Reading:
    """Where the table can be read by another of its time columns, the refusal says so."""
    try:
        return _read_table(table, context)
    except InputError as error:
        dated = [] if context.options.time else date_columns(table, context)
        others = [table.header[n] for n in dated if table.header[n] and not NOT_DELIVERY.search(table.header[n])]
        if len(others) < 2 or isinstance(error, UnclearTimeError):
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
    timeline = with_clock(without_other_kinds(timeline, context), context)
    columns = _hourly_columns(timeline, context)
    timeline = without_forecasts(timeline, columns, context)
    note_joined_series(timeline, context)
    timeline = with_issue_times(with_ends(timeline, context), context)
    series, curves = guess_curves(timeline, columns, context)
    times = timeline.times
    used = [*timeline.columns, *columns.values(), times.repeat_flag, times.offsets, times.issued]
    strips = strips_of(timeline.table, [n for n in used if n is not None])
    layout = TableLayout(table.path or table.name, table.delimiter, table.keys, strips, times, series)
    return Reading("table", _in_words(timeline, columns, curves, context), curves, tables=[layout])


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


def _in_words(timeline: Timeline, columns: dict[str, int], curves: list[Curve], context: Context) -> str:
    """What was chosen, for the user to check."""
    header = timeline.table.header
    choices = [", ".join(f"{series} from {quoted(header[column])}" for series, column in columns.items())]
    choices += dict.fromkeys(context.remarks)
    if not timeline.daily and np.isnan(timeline.stamps.offsets).any():
        choices.append(f"times in {timeline.timezone}")
    elif not timeline.daily and context.options.timezone:
        choices.append("times by their own offsets, not by --timezone")
    choices += ["times end their periods"] * timeline.times.at_end
    if timeline.times.issued is not None and (context.options.issued or any(c.issued is not None for c in curves)):
        choices.append(f"issue times from {quoted(header[timeline.times.issued])}")
    return f"table ({'; '.join(choices)})"
