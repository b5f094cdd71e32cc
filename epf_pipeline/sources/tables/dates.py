"""Finds the column that gives each row's day or timestamp, and the column of issue times."""

import re
from dataclasses import replace

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.rows import without_footer
from epf_pipeline.sources.cells.stamps import looks_like_date, timezone_named_in
from epf_pipeline.sources.cells.titles import NOT_DELIVERY
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import Context
from epf_pipeline.sources.layout import TimeColumns
from epf_pipeline.sources.tables.ends import names_end
from epf_pipeline.sources.tables.header import TIME_LABEL, column_names, date_parts, holds_serial_dates, named_column
from epf_pipeline.sources.tables.hours import HOUR_OR_PERIOD, holds_clock_times
from epf_pipeline.sources.tables.timeline import Timeline, dates_of
from epf_pipeline.wording import quoted

# A model run's own time, such as `init_time`, is not among these: its results come hours later.
_ISSUED = re.compile(
    r"((forecast|date|time|datetime) (of )?)?(issued?|issuance|publish(ed)?|publication|as ?of"
    r"|(available|known)(?= ?(at|from)))( ?(at|on|from|date|time|stamp|ts|dt|utc|gmt|local|[cew]es?t|z|\d+))*"
)
_FEW_ROWS = 20
_RANGE = re.compile(r"\d:\d\d ?[-\u2013] ?(\S{8,10} )?\d\d?:\d\d")


class UnclearTimeError(InputError):
    """Only the user can say which column holds the time."""


def with_hour_option(table: Sheet, context: Context) -> Context:
    """`--time` may name the column of times of day beside the dates, which is what `--hour` is for."""
    options = context.options
    if options.time and not options.hour and holds_clock_times(table, named_column(table, options.time, "--time")):
        return replace(context, options=options.model_copy(update={"time": None, "hour": options.time}))
    return context


def find_dates(table: Sheet, context: Context) -> Timeline:
    """The rows that have a date, without footers and comments."""
    parts, issued = date_parts(table), _issue_column(table, context)
    time = _time_column(table, context, issued, optional=bool(parts))
    has_hours = bool(context.options.hour) or table.find(HOUR_OR_PERIOD) not in (None, time)
    fill_down = time is not None and (has_hours or (len(table) > 3 and not any(table.cells[1:4, time])))
    columns = parts if time is None else [time]
    table = without_footer(table, columns[0], context, fill_down)
    dates = dates_of(table, columns, context)
    ranges = bool(_RANGE.search(text_of(table.cells[0, columns[0]])) and np.isnan(dates.offsets[0]))
    times = TimeColumns(columns, dates.order, ranges=ranges, issued=issued)
    return Timeline(table, dates, times, context.market.timezone)


def date_columns(table: Sheet, context: Context) -> list[int]:
    """The columns whose cells are written as dates."""
    layout = context.options.date_format
    # The footer of a table with a row a day may be as long as the table.
    if len(table) < _FEW_ROWS:
        table = table.take([sum(cell not in ("", None) for cell in row) > 1 for row in table.cells])
    return [n for n in range(len(table.header)) if table.mostly(n, lambda cell: looks_like_date(cell, layout))]


def _issue_column(table: Sheet, context: Context) -> int | None:
    options = context.options
    time = None if options.time is None else named_column(table, options.time, "--time")
    if options.issued not in (None, "none"):
        column = named_column(table, str(options.issued), "--issued")
        if column == time:
            raise InputError(f"{quoted(table.header[column])} is given to both --time and --issued. Change one.")
        context.heeded.add("issued")
        return column
    named = [n for n, label in enumerate(table.labels) if _ISSUED.fullmatch(label) and n != time]
    found = [n for n in named if holds_serial_dates(table, n) or table.mostly(n, looks_like_date)]
    if options.issued:
        context.heeded.update(["issued"] if found else [])
        return None
    found = [n for n in found if timezone_named_in(table.header[n]) == "UTC"] or found
    if len(found) > 1:
        raise InputError(f"several columns hold issue times. Name one with --issued: {column_names(table, found)}.")
    return found[0] if found else None


def _time_column(table: Sheet, context: Context, issued: int | None, optional: bool) -> int | None:
    if context.options.time is not None:
        return named_column(table, context.options.time, "--time")
    issues = [] if issued is None else [issued, *(n for n, name in enumerate(table.labels) if _ISSUED.fullmatch(name))]
    found = [n for n in date_columns(table, context) if n not in issues]
    if not found and optional:
        return None
    labelled = [n for n, label in enumerate(table.labels) if TIME_LABEL.fullmatch(label) and n not in issues]
    found = found or [n for n in labelled if holds_serial_dates(table, n)]
    preferences = (
        lambda n: not NOT_DELIVERY.search(table.header[n]),
        lambda n: _has_times_of_day(table, n),
        lambda n: not names_end(table.header[n]),
        lambda n: timezone_named_in(table.header[n]) == "UTC",
        lambda n: re.search(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$", text_of(table.sample(n)[0])),
    )
    for prefers in preferences if len(found) > 1 else ():
        found = [n for n in found if prefers(n)] or found
    if len(found) > 1 and all(table.sample(n) == table.sample(found[0]) for n in found):
        return found[0]
    if len(found) != 1:
        fault = "several columns hold dates" if found else "no column holds dates that can be read"
        layout = "" if found else ", and their layout with --date-format"
        raise UnclearTimeError(f"{fault}. Name one with --time ({column_names(table, found or None)}){layout}.")
    return found[0]


def _has_times_of_day(table: Sheet, column: int) -> bool:
    """A table of many nodes may stay at its first time for thousands of rows, so all rows are looked at."""
    cells = list(dict.fromkeys(table.cells[:, column].tolist()))[:30]
    times = {found[0] if (found := re.search(r"\d\d?:\d\d", text_of(cell))) else "0:00" for cell in cells if cell}
    return len({time.zfill(5) for time in times}) > 1
