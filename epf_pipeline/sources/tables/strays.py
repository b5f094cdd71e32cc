"""Drops the rows that do not belong to the series being read: summaries, other quantities, and forecasts."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.hour_labels import label_of
from epf_pipeline.sources.cells.quantities import Name, without_forecast
from epf_pipeline.sources.cells.zones import Zones
from epf_pipeline.sources.interface import Context, OtherTableError
from epf_pipeline.sources.tables.dates import date_columns
from epf_pipeline.sources.tables.header import column_names, series_flag, where_flag
from epf_pipeline.sources.tables.sections import SECTION
from epf_pipeline.sources.tables.selection import id_columns, is_chosen_by, keep, values_of, word_columns
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import argument, listed, quoted, words

_FORECAST_FLAG = re.compile(r"(is |ist )?(forecast(ed)?|predict(ed|ion)|estimated?|prognose)( flag)?")
_TRUE = {"true", "yes", "y", "1", "ja"}
_FALSE = {"false", "no", "n", "0", "nein", ""}
_FEWEST_OF_A_KIND = 10
_MOST_KINDS = 200
"""A column with more values than this holds notes or names, not kinds of rows."""


def without_other_kinds(timeline: Timeline, context: Context) -> Timeline:
    """In a table with several rows for each period, keeps the price's rows if their words tell which those are."""
    series = list(context.options.series) or [context.market.target]
    wants_price = all(context.market.spec(name).unit.endswith("/MWh") for name in series)
    for column in sorted(word_columns(timeline), key=lambda n: timeline.table.header[n] != SECTION):
        table = timeline.table
        values = table.distinct(column)
        if len(values) > _MOST_KINDS or is_chosen_by(table, column, context):
            continue
        timeline = _without_summaries(timeline, column, values)
        is_section = table.header[column] == SECTION
        if not (is_section or _separates(timeline, column)):
            continue
        if not context.options.zone and (own := [value for value in values if Zones(context).is_own(value)]):
            timeline = keep(timeline, column, own, context)
        elif wants_price:
            kept = [value for value in values if not _is_other_than_price(value, context)]
            priced = [value for value in kept if Name(value).is_price or Name(value).is_day_ahead]
            if is_section and not kept and not any(Name(name).is_price for name in table.header):
                raise OtherTableError(f"holds {values_of(table, column)}, and no prices. Name a column with --series.")
            if is_section and _separates(timeline, column):
                sure = [value for value in priced if Name(value).unit.is_price_unit or not Name(value).is_qualified]
                kept = sure or kept
            if kept and (is_section or priced):
                timeline = keep(timeline, column, kept, context)
    return timeline


def _is_other_than_price(name: str, context: Context) -> bool:
    both = re.search(r"(?i)prices? (and|&) volumes?", name)
    other = Name(without_forecast(name)).is_other_quantity and not both
    return bool(other or Name(name).is_no_price or Name(name).unit.is_foreign_to(context.market))


def _without_summaries(timeline: Timeline, column: int, values: list[str]) -> Timeline:
    """A day's mean may stand under the day's first time, with a word such as `Average` beside it."""
    summaries = {value for value in values if label_of(value).is_summary and not label_of(value).span}
    if not summaries or timeline.table.header[column] == SECTION:
        return timeline
    marked, labels = np.array([text in summaries for text in timeline.table.texts(column)]), timeline.labels
    once_a_day = len(np.unique(labels[marked])) <= len(np.unique(timeline.stamps.days)) and not timeline.daily
    # With an hour to itself, the row is that hour's, and the word only a remark.
    beside_an_hour = np.isin(labels[marked], labels[~marked]).any()
    return timeline.take(~marked) if once_a_day and beside_an_hour else timeline


def _separates(timeline: Timeline, column: int) -> bool:
    """Whether many periods have rows with different values in this column."""
    pairs = pd.DataFrame({"period": timeline.labels, "kind": timeline.table.texts(column)}).drop_duplicates()
    return bool(pairs["period"].duplicated().sum() > 0.2 * pairs["period"].nunique())


def without_forecasts(timeline: Timeline, columns: dict[str, int], context: Context) -> Timeline:
    """Rows marked as forecasts are no observations. Nor are the rows beside them forecasts."""
    table = timeline.table
    for column in timeline.other_columns:
        if column in columns.values() or is_chosen_by(table, column, context):
            continue
        marks = _forecast_marks(timeline, column)
        if not marks:
            continue
        measured = [name for name in columns if not Name(name).is_forecast]
        others = [value for value in table.distinct(column) if value not in marks]
        if not measured:
            has_own_column = any(Name(table.header[n]).is_forecast for n in columns.values())
            return timeline if has_own_column else keep(timeline, column, marks, context)
        flag = series_flag(table, f"{measured[0]}_forecast", columns[measured[0]])
        if others:
            kept = keep(timeline, column, others, context)
            context.notes.append(
                f"{len(table) - len(kept.table):,} rows that {quoted(table.header[column])} marks as forecasts were "
                f"left out. They can be read with {flag}."
            )
            return kept
        if context.market.target in measured:
            raise OtherTableError(f"has only rows that {quoted(table.header[column])} marks as forecasts. Give {flag}.")
    return timeline


def _forecast_marks(timeline: Timeline, column: int) -> list[str]:
    table = timeline.table
    if Name(without_forecast(table.header[column])).is_other_quantity:
        return []  # such as `load_type`
    if _FORECAST_FLAG.fullmatch(words(table.header[column])):
        values = table.distinct(column)
        if {value.lower() for value in values} <= _TRUE | _FALSE:
            return [value for value in values if value.lower() in _TRUE]
    if not table.mostly(column, lambda cell: isinstance(cell, str) and re.search(r"[^\W\d]{3}|^[A-Z]$", cell)):
        return []
    values = table.distinct(column)
    if set(values) == {"A", "F"} and re.search("type|actual|forecast", table.labels[column]):
        return ["F"]
    return [value for value in values if Name(value).is_forecast] if len(values) <= _MOST_KINDS else []


def refusal_of_two_values(
    timeline: Timeline, rows: tuple[int, int], read: Collection[int], context: Context
) -> InputError | None:
    """Names the column in which two rows of one period differ, if choosing by it can help."""
    table = timeline.table
    differing = [n for n in timeline.other_columns if n not in read and len(set(table.cells[list(rows), n])) > 1]
    dated, named = date_columns(table, context), word_columns(timeline) + id_columns(timeline)
    # A column of numbers, such as a quantile or a member, tells kinds of rows only if its values keep coming back.
    kinds = [n for n in differing if n in named + dated or len(table.distinct(n)) <= len(table) // _FEWEST_OF_A_KIND]
    kinds = [n for n in kinds if _separates(timeline, n)] or [n for n in kinds if len(table.distinct(n)) <= 3]
    if not kinds:
        return None
    column = min(kinds, key=lambda n: (n in dated, n not in named, len(table.distinct(n)) * (n not in named)))
    mend = f"Choose one with {where_flag(table, column)}."
    if column in dated:
        mend = f"If that says when each value became available, give --issued {argument(table.header[column])}."
    elif timeline.numbers is not None and table.distinct(column) in (["1", "2"], ["1", "2", "3", "4"]):
        both = argument(f"{table.header[timeline.columns[-1]]},{table.header[column]}")
        mend += f" If it counts the parts of an hour, give --hour {both}."
    return InputError(
        f"{listed(map(table.place, rows))} give one period two values, and differ in the column "
        f"{column_names(table, [column])}: {values_of(table, column)}. {mend}"
    )
