"""What was guessed about a table. A delivery keeps this and is read again by it, so later guesses never reach it.

Lakes hold these fields as JSON, without their defaults. Add one with a default, and never rename one or change its own.
"""

from dataclasses import dataclass

from pydantic import TypeAdapter


@dataclass(frozen=True)
class Strip:
    """Rows of a table that were all taken from the same columns of its sheet."""

    lines: list[tuple[int, int]]
    """The rows' lines in the sheet, as pairs of a step and how often it is taken: 2 to 25 is (2, 1), (1, 23)."""
    sources: dict[int, int | str]
    """For each column of the table: the sheet's column, or the text that stands for it, such as a title's date."""


@dataclass(frozen=True)
class TimeColumns:
    """How the rows tell their periods."""

    date: list[int]
    """A column of dates or timestamps, or those of the year, the month and the day."""
    order: str = ""
    hour: int | None = None
    hours_are_times: bool = False
    first_hour: int | None = None
    """Where a day's periods are counted: 0 or 1."""
    part: int | None = None
    """A column that numbers the `parts` of each hour from `first_part`, or gives their minute in `part_step`s."""
    parts: int = 1
    first_part: int = 1
    part_step: int = 1
    ranges: bool = False
    """The times are the starts of ranges such as `00-01`."""
    repeat_flag: int | None = None
    """A column that is true in the second pass of the repeated hour."""
    offsets: int | None = None
    """A column of offsets from UTC."""
    timezone: str | None = None
    """None for the market's clock, where neither the file nor the user named one."""
    shift: int = 0
    """The seconds that put times such as `:00:01` on the start or the end of a period."""
    closes_with_zero: bool = False
    """A day's last hour is written as 0, and keeps that day's date."""
    at_end: bool = False
    issued: int | None = None
    issue_order: str = ""
    issue_timezones: tuple[str, ...] = ()
    """The clocks on which an issue time without an offset may be. The latest reading counts."""


@dataclass(frozen=True)
class Scale:
    """From a file's unit to its series'."""

    factor: float = 1.0
    offset: float = 0.0
    per_period: bool = False
    """The file gives the energy of each period, and the series is a power."""


@dataclass(frozen=True)
class ValueColumn:
    column: int
    decimal: str
    """The decimal mark of numbers such as `1,234`, if there are any."""
    label: str
    """What the file says about its unit. `scale` follows from that for as long as the series is in `unit`."""
    unit: str
    scale: Scale
    periods: int | None = None
    """How many periods are real, where the rest only fills the file up."""


@dataclass(frozen=True)
class TableLayout:
    sheet: str
    delimiter: str
    keys: tuple[str, ...]
    """In JSON and XML, whose columns have no places of their own: their keys, in the order that the strips count."""
    strips: list[Strip]
    times: TimeColumns
    series: dict[str, ValueColumn]


Layouts = dict[str, list[TableLayout]]
"""By the name of each file of a delivery that the general reader took."""
LAYOUTS = TypeAdapter(Layouts)
