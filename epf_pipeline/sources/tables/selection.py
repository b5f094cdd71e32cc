"""Keeps the rows that were asked for with `--where` and `--zone`, or else those of the market's own zone."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.numbers import is_empty, is_number
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.cells.zones import Zones
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, OtherTableError
from epf_pipeline.sources.tables.header import column_names, named_column, where_flag
from epf_pipeline.sources.tables.sections import SECTION
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import argument, listed, plain, quoted, words

_ZONE = r"(bidding |price |delivery |market )?(zone|zona|area)( code| name)?|pricearea|bzn|region|country|node|location"
_PLACE = re.compile(
    r"(?!.*time ?zone)((.* )?(zone|zona|area|region|country|p?node|location|hub|settlement point|geo|gebiet|omrade|land"
    r"|pais|pays|paese)( ?(id|code|name))?|(unique|series|item) id)"
)
_YES_OR_NO = {"yes", "no", "y", "n", "true", "false", "ja", "nein", ""}
_OF_THE_CALENDAR = re.compile(
    r"month|monat|mois|\bmes|maand|week|woche|season|saison|quarter|holiday|day|year|jahr|dst|file|time ?zone|tz|offset"
)
_ID = re.compile(r"(.* )?(\w*id|number|no|nr|code|key|series|meter|site)")


def chosen_rows(timeline: Timeline, context: Context) -> Timeline:
    for name, wanted in context.options.where.items():
        timeline = _where(timeline, name, wanted, context)
    return _asked_zone(timeline, context) if context.options.zone else _own_zone(timeline, context)


def word_columns(timeline: Timeline) -> list[int]:
    """The columns that say what kind of row each is. Those that `--where` chose by are among them."""
    table = timeline.table
    worded = [n for n in timeline.other_columns if table.mostly(n, lambda cell: not is_number(cell))]
    return [n for n in worded if not table.mostly(n, lambda cell: is_empty(cell) or looks_like_date(cell))]


def id_columns(timeline: Timeline) -> list[int]:
    """The columns of numbers that name something, such as a node."""
    table = timeline.table
    named = [n for n in timeline.other_columns if _ID.fullmatch(words(table.header[n])) or _names_places(table, n)]
    return [n for n in named if table.mostly(n, lambda cell: str(cell).removesuffix(".0").isdigit())]


def is_chosen_by(table: Sheet, column: int, context: Context) -> bool:
    """Whether the user chose rows by this column, after which it is not judged again."""
    return any(plain(name) in (table.labels[column], str(column + 1)) for name in context.options.where)


def keep(timeline: Timeline, column: int, values: Collection[str], context: Context) -> Timeline:
    """The rows that have one of these values. A choice is said in the delivery's layout."""
    table, wanted = timeline.table, set(values)
    rows = np.array([text in wanted for text in table.texts(column)])
    if rows.all():
        return timeline
    shown = listed((quoted(value) for value in values if value), "or", most=3) or "empty"
    context.remarks.append(f"rows where {quoted(table.header[column] or column + 1)} is {shown}")
    return timeline.take(rows)


def values_of(table: Sheet, column: int) -> str:
    return listed(quoted(value) for value in table.distinct(column) if value)


def _where(timeline: Timeline, name: str, wanted: list[str], context: Context) -> Timeline:
    table = timeline.table
    column = named_column(table, name, "--where")
    present, kept = table.distinct(column), []
    for value in wanted:
        kept += [text for text in present if text == value] or [text for text in present if _same(text, value)]
    absent = [value for value in wanted if not any(text == value or _same(text, value) for text in kept)]
    message = f"has no rows where {quoted(table.header[column])} is {listed(map(quoted, absent), 'or')}."
    if not kept:
        raise OtherTableError(f"{message} Give --where one of {values_of(table, column)}.")
    context.notes.extend([message] if absent else [])
    if len(set(kept)) == len(present) and table.header[column] != SECTION:
        context.notes.append(f"{where_flag(table, column, wanted[0])} changed nothing: no row has another value.")
    context.heeded.add("where")
    return keep(timeline, column, kept, context)


def _same(cell: str, value: str) -> bool:
    if is_number(cell) and is_number(value):
        return re.sub(r"^0+(?=\d)|\.0+$", "", cell) == re.sub(r"^0+(?=\d)|\.0+$", "", value)
    return cell.casefold() == value.casefold() or (bool(plain(value)) and plain(cell) == plain(value))


def _names_places(table: Sheet, column: int) -> bool:
    return bool(re.fullmatch(_ZONE, table.labels[column]) or _PLACE.fullmatch(words(table.header[column])))


def _own_values(table: Sheet, column: int, zones: Zones) -> list[str]:
    values = [value for value in table.distinct(column) if value]
    if table.header[column] == SECTION:
        return [value for value in values if zones.in_text(value).own]
    return [value for value in values if zones.is_own(value)]


def _keep_zone(timeline: Timeline, column: int, own: list[str], context: Context) -> Timeline:
    """A table of one zone may name it only in its first row."""
    alone = set(timeline.table.distinct(column)) <= {*own, ""}
    return timeline if alone else keep(timeline, column, own, context)


def _asked_zone(timeline: Timeline, context: Context) -> Timeline:
    table, zones, asked = timeline.table, Zones(context), str(context.options.zone)
    columns = word_columns(timeline) + id_columns(timeline)
    found = {n: own for n in columns if (own := _own_values(table, n, zones))}
    best = [n for n in found if re.fullmatch(_ZONE, table.labels[n])]
    best = best or [n for n in found if _names_places(table, n)] or list(found)
    rows = {tuple(text in found[n] for text in table.texts(n)) for n in best}
    if len(rows) > 1:
        flags = listed((where_flag(table, n, found[n][0]) for n in best), "or")
        raise InputError(f"has {quoted(asked)} in several columns. In the place of --zone, give {flags}.")
    if best:
        context.heeded.add("zone")
        return _keep_zone(timeline, best[0], found[best[0]], context)
    if any(zones.in_text(text).own for text in (*table.header, table.name)):
        return timeline
    named = [n for n in columns if _names_places(table, n) and any(table.distinct(n))]
    for column in _place_columns(timeline, zones, context) + named + [n for n in columns if joins_series(timeline, n)]:
        if not is_chosen_by(table, column, context):
            raise OtherTableError(_not_for(table, column, asked))
    return timeline


def _own_zone(timeline: Timeline, context: Context) -> Timeline:
    table, zones, market = timeline.table, Zones(context), context.market.name
    places = _place_columns(timeline, zones, context)
    for column in places:
        if own := _own_values(table, column, zones):
            return _keep_zone(timeline, column, own, context)
    for column in places:
        values = [value for value in table.distinct(column) if value]
        in_heading = table.header[column] == SECTION
        foreign = not context.custom and any(zones.is_other(value) for value in values)
        if foreign or (len(values) > 1 and (in_heading or len(values) < len(table) // 2)):
            raise OtherTableError(_not_for(table, column, market))
    return timeline


def _place_columns(timeline: Timeline, zones: Zones, context: Context) -> list[int]:
    """The columns of zones or nodes, by their name or because most of their values are known zones."""
    table, found = timeline.table, []
    worded = word_columns(timeline)
    for column in worded + id_columns(timeline):
        values = [value for value in table.distinct(column) if value]
        if table.header[column] == SECTION:
            mentions = [zones.in_text(value) for value in values]
            of_zones = len({(found.own, *found.others.values()) for found in mentions} - {(False,)}) > 1
        else:
            of_zones = column in worded and 2 * sum(map(zones.is_known, values[:100])) >= max(1, len(values[:100]))
        if not values or is_chosen_by(table, column, context) or re.search("lang|locale", table.labels[column]):
            continue
        # A zone that changes by the hour is a remark, such as who set the price, unless the hours repeat.
        sure = re.fullmatch(_ZONE, table.labels[column]) or (of_zones and table.header[column] == SECTION)
        if sure or ((of_zones or _names_places(table, column)) and _keeps_to_whole_days(timeline, column)):
            found.append(column)
    return found


def _keeps_to_whole_days(timeline: Timeline, column: int) -> bool:
    days = pd.DataFrame({"day": timeline.stamps.days, "value": timeline.table.texts(column)}).query("value != ''")
    return bool((days.groupby("day")["value"].nunique() > 1).mean() <= 0.5)


def note_joined_series(timeline: Timeline, context: Context) -> None:
    """Names that each have a stretch of days to themselves may name series that do not belong together."""
    table = timeline.table
    for column in word_columns(timeline) + id_columns(timeline):
        is_settled = table.header[column] == SECTION or is_chosen_by(table, column, context)
        if not is_settled and joins_series(timeline, column):
            context.notes.append(
                f"its rows for {values_of(table, column)} were read as one series. If they are different ones, "
                f"import it again with {where_flag(table, column)}."
            )


def joins_series(timeline: Timeline, column: int) -> bool:
    """Whether a column has several names, each with one stretch of time to itself."""
    values = timeline.table.distinct(column)
    if len(values) < 2 or {value.lower() for value in values} & _YES_OR_NO:
        return False
    if _OF_THE_CALENDAR.search(timeline.table.labels[column]):
        return False
    texts, days = np.array(timeline.table.texts(column), dtype=object), timeline.stamps.days
    changes = np.flatnonzero(texts[1:] != texts[:-1])
    # With a name for each day, they are weekdays. Only a forecast takes over within a day, and just once.
    own_days = len(values) == 2 or (days[changes] != days[changes + 1]).all()
    return len(changes) == len(values) - 1 and len(np.unique(days)) > len(values) and bool(own_days)


def _not_for(table: Sheet, column: int, wanted: str) -> str:
    values = [value for value in table.distinct(column) if value]
    flag = where_flag(table, column) if table.header[column] == SECTION else "--zone"
    flag = f"--zone {argument(values[0])}" if len(values) == 1 and flag == "--zone" else flag
    return (
        f"holds data for {listed(values)} in its column {column_names(table, [column])}, not for {wanted}. "
        f"To take one anyway, name it with {flag}."
    )
