"""Finds the column of each series. The price's is judged by its name and by its values, and any doubt is refused."""

import re
from functools import cache

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.cells.numbers import is_empty, is_number, rough_number
from epf_pipeline.sources.cells.quantities import Name, beyond_price
from epf_pipeline.sources.cells.stamps import looks_like_date
from epf_pipeline.sources.cells.zones import ONE_ZONE_UNTIL_2018, Zones
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import Context, NoDataError, OtherTableError
from epf_pipeline.sources.tables.header import column_names, named_column, series_flag
from epf_pipeline.sources.tables.sections import SECTION
from epf_pipeline.sources.tables.timeline import Timeline
from epf_pipeline.wording import listed, plain, quoted

_CALENDAR = re.compile(
    r"(unnamed )?\d*|(\w+ |geo|pt)?id|index|n[or]?|row|year|month|day|week|weekday|day of week|hour|minute|dst"
    r"|(.* )?(time ?zone|tz|utc offset)|(date |tz )?offset"
)
_ROWS_JUDGED = 2000
_FEWEST_ROWS_JUDGED = 12
_MOST_FLAG_VALUES = 5
_MOST_SHOWN = 8


def find_columns(timeline: Timeline, context: Context) -> dict[str, int]:
    """The column of each series to read, the target's first."""
    if context.options.series:
        return _named_columns(timeline, context)
    table, market = timeline.table, context.market
    numeric = [n for n in timeline.other_columns if _is_numeric(table, n)]
    numeric = [n for n in numeric if not _CALENDAR.fullmatch(table.labels[n])] or numeric
    if not numeric:
        raise NoDataError(f"has no column of numbers beside the time. Its columns are {column_names(table)}.")
    found: dict[str, int] = {}
    for series in dict.fromkeys([market.target, *KNOWN_SERIES, *market.series]):
        pattern = rf"{re.escape(plain(series))}( [kmg]wh?| [cf])?"
        fitting = [n for n in numeric if re.fullmatch(pattern, table.labels[n])]
        found |= {series: fitting[0]} if len(fitting) == 1 else {}
    rest = [n for n in numeric if n not in found.values()]
    target = found.get(market.target)
    if target is None and market.target == "price":
        target = _PriceColumns(timeline, rest, context).choice(has_other_series=bool(found))
    elif target is None and len(numeric) == 1 and rest:
        target = rest[0]
    if target is None and not found:
        raise _unclear(table, rest, context, OtherTableError)
    if target is not None and market.target == "price" and SECTION not in table.header:
        _check_title(table, target, context)
    found = found if target is None else {market.target: target} | found
    if unused := [n for n in numeric if n not in found.values()]:
        context.notes.append(f"not read: {column_names(table, unused)}. --series NAME=COLUMN reads a column.")
    return found


def _check_title(table: Sheet, price: int, context: Context) -> None:
    """A title speaks for a column as far as the column's own name says nothing."""
    name, title, zones, market = table.header[price], table.title, Zones(context), context.market.name
    # The title of a day-ahead report may list all else that is in it.
    if not re.search(r"day ?ahead|\b(dam?|spot|mgp)\b", plain(f"{name} {title}")):
        if Name(title).heads_other_table and not Name(name).is_price:
            raise OtherTableError(
                f"has the title {quoted(title)}, and no column that is named as a price. Say which series it holds, "
                f"with {series_flag(table, 'NAME', price)}."
            )
        if Name(title).is_other_product:
            context.notes.append(f"it was read as day-ahead prices, although its title is {quoted(title)}.")
    named = zones.in_text(title)
    is_settled = context.custom or context.options.zone or context.remarks or named.own or zones.in_text(name).own
    if not (is_settled or set(named.others.values()) <= ONE_ZONE_UNTIL_2018.get(market, set())):
        context.notes.append(
            f"its title names {listed(named.others)}, and it was read for {market}. If it is for another zone, take "
            "it out with --withdraw."
        )


def _named_columns(timeline: Timeline, context: Context) -> dict[str, int]:
    table, wanted = timeline.table, context.options.series
    if table.unfolded_from is not None and len(wanted) == 1 and "value" in table.header:
        return dict.fromkeys(wanted, table.header.index("value"))
    columns = {series: named_column(table, name, "--series") for series, name in wanted.items()}
    for series, column in columns.items():
        if column not in timeline.other_columns:
            raise InputError(f"{quoted(table.header[column])} holds the time. Give '{series}' a column of values.")
    return columns


def _is_numeric(table: Sheet, column: int) -> bool:
    """One bad cell must not hide a column, or the reader would settle on another."""
    # An even stride could fall only on the empty rows of a half-hourly series in quarter-hour rows.
    rows = np.unique(np.geomspace(1, len(table), 800).astype(int)) - 1
    filled = [cell for cell in table.cells[np.union1d(rows, len(table) - 1 - rows), column] if not is_empty(cell)]
    if filled and looks_like_date(filled[0]):
        return False
    name = Name(table.header[column])
    priced = name.is_price and not (name.is_no_price or re.search("unit|area|zone|currency|type", table.labels[column]))
    return 2 * sum(map(is_number, filled)) > len(filled) or priced


class _PriceColumns:
    """The numeric columns that are not yet taken, as candidates for the price."""

    def __init__(self, timeline: Timeline, columns: list[int], context: Context) -> None:
        self.table, self.header = timeline.table, timeline.table.header
        self.context, self.zones = context, Zones(context)
        self.names = {n: Name(self.header[n]) for n in columns}
        self.in_other_currency = {n for n in columns if self.names[n].unit.is_foreign_to(context.market)}
        earliest = self.table.cells[np.argsort(timeline.labels, kind="stable")[:_ROWS_JUDGED]]
        self._values = cache(lambda column: np.array([rough_number(cell) for cell in earliest[:, column]]))

    def choice(self, has_other_series: bool) -> int | None:
        """None if no column can be the price."""
        possible = [n for n, name in self.names.items() if not (name.is_other_quantity or name.is_no_price)]
        candidates = self._of_own_zone(possible) or self._named_as_prices(possible)
        candidates = candidates or self._unnamed(possible, has_other_series)
        if not candidates:
            return None
        candidates = self._narrowed(candidates)
        self._check_zones(candidates)
        rivals = [n for n in possible if n not in candidates and not self._is_flag(n)]
        if len(candidates) > 1:
            raise _unclear(self.table, candidates, self.context)
        if better := [n for n in rivals if self._casts_doubt(n, candidates[0])]:
            unfit = self._is_flag(candidates[0]) or candidates[0] in self.in_other_currency
            raise _unclear(self.table, better if unfit else sorted(candidates + better), self.context)
        return candidates[0]

    def _of_own_zone(self, columns: list[int]) -> list[int]:
        own = [n for n in columns if (named := self.zones.in_text(self.header[n])).own and not named.others]
        exact = [n for n in own if self.zones.is_own(beyond_price(self.header[n]))]
        own = exact or [n for n in own if self.names[n].is_price]
        self.context.heeded.update(["zone"] if own else [])
        return own

    def _named_as_prices(self, columns: list[int]) -> list[int]:
        """Also the original of a column that is named as a lagged price, and any amount of money per energy."""
        priced = [n for n in columns if self.names[n].is_price]
        if set(priced) - self.in_other_currency:
            return priced
        copies = [n for n, name in self.names.items() if name.is_earlier_copy and not name.is_other_quantity]
        originals = [n for n in columns if any(self._is_lagged(copy, n) for copy in copies[:3])]
        return originals or [n for n in columns if n in priced or re.search(r"(?i)/ ?[km]wh", self.header[n])]

    def _unnamed(self, possible: list[int], has_other_series: bool) -> list[int]:
        """A column without a price's name is the price if it stands alone, or only beside ids and traded volumes."""
        labels = self.table.labels
        if "ds" in labels and "y" in labels and labels.index("y") in possible:
            return [labels.index("y")]  # the names that forecasting libraries give the time and the target
        if has_other_series or not possible:
            return []
        rest = [n for n, name in self.names.items() if not (name.is_no_price or name.is_volume)]
        rest = [n for n in rest if not self._is_flag(n)] or rest
        if len(rest) == 1 and rest[0] in possible:
            return rest
        raise _unclear(self.table, [n for n in possible if not self._is_flag(n)] or possible, self.context)

    def _narrowed(self, candidates: list[int]) -> list[int]:
        candidates = [n for n in candidates if n not in self.in_other_currency] or candidates
        # A column that has a unit, or is named as a bid or a cap, is a price even if it never moves.
        sure = [n for n in candidates if self.names[n].unit.is_price_unit or self.names[n].is_variant]
        candidates = [n for n in candidates if n in sure or not self._is_flag(n)] or candidates
        unqualified = [n for n in candidates if not self.names[n].is_variant]
        return unqualified if len(unqualified) == 1 and not self.names[unqualified[0]].further_words else candidates

    def _check_zones(self, candidates: list[int]) -> None:
        market, asked = self.context.market.name, self.context.options.zone
        mentions = [self.zones.in_text(self.header[n]) for n in candidates]
        takes_any = self.context.custom and not asked
        # Where --zone chose the rows, a column may still bear the market's name.
        fitting = {market} if "zone" in self.context.heeded else ONE_ZONE_UNTIL_2018.get(market, set())
        if takes_any or any(found.own or set(found.others.values()) <= fitting for found in mentions):
            return
        if len(candidates) > 1:
            raise OtherTableError(
                f"has no column for {asked or market}, only {column_names(self.table, candidates)}. "
                "Import it into the market of one of those, or insist with --series price=COLUMN."
            )
        word, home = next(iter(mentions[0].others.items()))
        raise OtherTableError(
            f"its column {quoted(self.header[candidates[0]])} is for {word}, not for {asked or market}. "
            f"Import it into {home}, or insist with {series_flag(self.table, 'price', candidates[0])}."
        )

    def _casts_doubt(self, rival: int, chosen: int) -> bool:
        """Whether a column that is not named as the price may be it all the same."""
        name, header = self.names[chosen], self.header
        if self.zones.in_text(header[rival]).others or rival in self.in_other_currency:
            return False
        if chosen in self.in_other_currency or (self._is_flag(chosen) and not name.unit.is_price_unit):
            return True
        if self._is_lagged(chosen, rival) and not re.search(r"(?i)next|lead|future|tomorrow", header[rival]):
            return bool(name.further_words)
        sizes = [np.nan_to_num(pd.Series(self._values(n)).abs().mean()) for n in (rival, chosen)]
        qualified = name.is_variant or (name.is_qualified and not self.zones.in_text(header[chosen]).own)
        return qualified and not self.names[rival].is_variant and bool(max(sizes) < 2 * min(sizes))

    def _is_flag(self, column: int) -> bool:
        """Never moves, only counts, or keeps to a few whole numbers."""
        values = self._values(column)
        values = values[np.isfinite(values)]
        if len(values) < _FEWEST_ROWS_JUDGED:
            return False
        kinds, whole = len(np.unique(values)), bool((values % 1 == 0).all())
        return kinds == 1 or (whole and (kinds <= _MOST_FLAG_VALUES or bool((np.diff(values) == 1).all())))

    def _is_lagged(self, copy: int, original: int) -> bool:
        later, earlier = self._values(copy), self._values(original)
        known = np.flatnonzero(np.isfinite(later))
        if not known.size or self._is_flag(copy) or np.isclose(later, earlier)[known].mean() > 0.9:
            return False
        for row in np.flatnonzero(earlier[: known[-1]] == later[known[-1]])[-20:]:
            lag = known[-1] - row
            rows = known[known >= lag]
            if len(rows) >= _FEWEST_ROWS_JUDGED and (later[rows] == earlier[rows - lag]).mean() > 0.9:
                return True
        return False


def _unclear(table: Sheet, choices: list[int], context: Context, kind: type[InputError] = InputError) -> InputError:
    """A flag is spelled out only where one column is likely, so that following it never leads astray."""
    target, zones = context.market.target, Zones(context)
    choices = [n for n in choices if context.custom or not zones.in_text(table.header[n]).others] or choices
    firsts = {n: "; ".join(text_of(cell)[:12] for cell in table.sample(n)[:3]) for n in choices[:_MOST_SHOWN]}
    samples = (f"{quoted(table.header[n] or n + 1)} ({values})" for n, values in firsts.items())
    flag = f"--series {target}=COLUMN" if kind is InputError or target != "price" else "--series NAME=COLUMN"
    if len(choices) == 1 and (kind is InputError or "gas" in table.labels[choices[0]]):
        flag = series_flag(table, target if kind is InputError else "gas_price", choices[0])
    return kind(
        f"it is not clear which column is the {target}: {column_names(table, choices)}. Their first values are "
        f"{listed(samples)}. Name each series to read, with {flag}."
    )
