"""How a table of the warehouse is described, and the columns that many of them share."""

from dataclasses import dataclass

import pyarrow as pa

_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DATE": pa.date32(),
    "TIMESTAMPTZ": pa.timestamp("us", "UTC"),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
    "BOOLEAN": pa.bool_(),
}

Columns = dict[str, tuple[str, str]]
"""Name: SQL type and comment."""


@dataclass(frozen=True)
class Table:
    comment: str
    columns: Columns
    files: str = ""
    """Globs under the lake, with spaces between them. Without any, it is a view or is computed, by `NAME.sql`."""
    scope: tuple[str, ...] = ("market", "method", "days")
    """What all the rows of one file share, so that a changed file replaces just its own rows.

    `days` is the span of its delivery days, where an outlook counts under its first day.
    """
    is_view: bool = False
    computed_from: tuple[str, ...] = ()
    """The tables whose change makes the query run again."""

    @property
    def arrow(self) -> pa.Schema:
        return pa.schema({name: _ARROW_TYPES[kind] for name, (kind, _) in self.columns.items()})


MARKET: Columns = {"market": ("VARCHAR", "Name of the market, as in epf.toml")}
METHOD: Columns = MARKET | {"method": ("VARCHAR", "Name of the forecasting method")}
DAY: Columns = {"delivery_day": ("DATE", "Calendar day of delivery on the auction's clock")}
PERIOD: Columns = DAY | {"period_start": ("TIMESTAMPTZ", "Start of the delivery period")}
DAYS_AHEAD: Columns = {
    "days_ahead": ("INTEGER", "1 is the day that was being auctioned, 2 the day after it, and so on")
}
MINUTES: Columns = {"minutes": ("INTEGER", "The length of the period")}
