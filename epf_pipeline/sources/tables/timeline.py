"""What the rows of a table say about their time, and the periods that follow from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.periods import (
    WHOLE_DAY,
    Periods,
    day_starts,
    hours_in,
    in_utc,
    numbered_periods,
    stamped_periods,
)
from epf_pipeline.sources.cells.stamps import DAY_SECONDS, Stamps
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import MINUTE, Context


@dataclass(frozen=True)
class Timeline:
    """The data rows of a table with their times. Each array has an entry for each row."""

    table: Sheet
    stamps: Stamps
    columns: list[int]
    """The columns that hold the time, from the date's to the finest."""
    timezone: str
    zone_column: int | None = None
    """A column that holds the time zone, or each row's offset from UTC."""
    known_clock: bool = False
    """Whether the file or the user named the time zone."""
    numbers: Integers | None = None
    """The periods' numbers within their day, from 1, where the table has these and no times of day."""
    minutes: int | None = None
    """The length of those periods, where the table tells it."""
    marks: Integers | None = None
    """Above zero where a label has a sign of the repeated hour, as in `2A` or `02*`; later signs are higher."""
    ranges: bool = False
    """The times are the starts of ranges such as `00-01`."""
    at_end: bool = False
    issue_header: str | None = None
    """The header of the column of issue times."""

    @property
    def daily(self) -> bool:
        return self.numbers is None and not self.stamps.seconds.any()

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.stamps.offsets).all()

    @property
    def other_columns(self) -> list[int]:
        taken = (*self.columns, self.zone_column)
        return [n for n, name in enumerate(self.table.header) if n not in taken and name != self.issue_header]

    @property
    def labels(self) -> Integers:
        """A number that is the same for rows whose times are written the same."""
        within_day = self.stamps.seconds if self.numbers is None else self.numbers
        return np.asarray(self.stamps.days.astype(np.int64) * 2 * DAY_SECONDS + within_day)

    def take(self, rows: Flags | Integers) -> Self:
        numbers, marks = (None if entries is None else entries[rows] for entries in (self.numbers, self.marks))
        return replace(self, table=self.table.take(rows), stamps=self.stamps.take(rows), numbers=numbers, marks=marks)

    def periods(self, values: Floats, context: Context) -> Periods:
        """`values` (rows, series) tell a padded hour from a real one."""
        days, place = self.stamps.days, self.table.place
        if self.daily:
            return Periods(day_starts(days, context.market.timezone), np.full(len(days), WHOLE_DAY))
        if self.numbers is not None:
            minutes = np.full(len(days), self.minutes) if self.minutes else _minutes(days, self.numbers)
            return self._numbered(days, self.numbers, minutes, values, context)
        days, seconds = self._within_days()
        steps = _steps(days, seconds)
        if not self.has_offsets and self._counts_periods(days, seconds, values):
            numbers = seconds // steps + (not self.at_end)
            return self._numbered(days, numbers, np.maximum(steps // 60, 1), values, context)
        for row in np.flatnonzero(seconds > DAY_SECONDS)[:1]:
            raise InputError(f"{place(row)}: {days[row]} has no time after 24:00 in {self.timezone}. Correct the row.")
        found = stamped_periods(self.stamps, self.timezone, values, place, context, self.known_clock)
        if not self.at_end:
            return found
        return Periods(found.starts - steps // 60 * MINUTE, steps // 60, found.unordered_pairs)

    def _within_days(self) -> tuple[Times, Integers]:
        """Each row's day and time of day. The midnight that ends a period is 24:00 of the day before."""
        closing = self.at_end & (self.stamps.seconds == 0)
        return self.stamps.days - closing * np.timedelta64(1, "D"), self.stamps.seconds + closing * DAY_SECONDS

    def _counts_periods(self, days: Times, seconds: Integers, values: Floats) -> bool:
        """Whether the times only number the periods of their day, and are not what a clock showed."""
        if self.marks is not None and self.marks[hours_in(days, self.timezone) == 25].any():
            return True
        if self.at_end:
            # An end is written as what the clock shows then, or as the start plus the period's length.
            ends, counts = np.unique(self.stamps.wall, return_counts=True)
            twice = ends[counts > 1]
            return not (twice.size and (in_utc(twice, self.timezone) != in_utc(twice, self.timezone, False)).all())
        hours, filled = hours_in(days, self.timezone), ~np.isnan(values).all(axis=1)
        for day in np.unique(days[(hours != 24) & filled]):
            rows = (days == day) & filled
            times = np.unique(seconds[rows] // 3600)
            # Ranges may run to 24-25 in autumn and stop at 22-23 in spring.
            counted = len(times) == times[-1] + 1 == hours[rows][0] and len(np.unique(seconds[rows])) == rows.sum()
            if counted and (self.ranges or day < days.max()):
                return True
        return False

    def _numbered(self, days: Times, numbers: Integers, minutes: Integers, values: Floats, context: Context) -> Periods:
        counted = numbers if self.marks is None else self._counted_past_marks(days, numbers, minutes, self.marks)
        counts = bool((counted != numbers).any())
        place = self.table.place
        return numbered_periods(days, counted, minutes, self.timezone, values, place, context, self.known_clock, counts)

    def _counted_past_marks(self, days: Times, numbers: Integers, minutes: Integers, marks: Integers) -> Integers:
        """`1, 2, 2A, 3` as `1, 2, 3, 4`."""
        counted, hour = numbers.copy(), (numbers - 1) * minutes // 60
        for day in np.unique(days[(marks > 0) & (hours_in(days, self.timezone) == 25)]):
            rows = np.flatnonzero(days == day)
            repeated = np.unique(hour[rows][marks[rows] > 0])
            passes = marks[rows][hour[rows] == repeated[0]]
            if len(repeated) > 1 or len(set(passes)) != 2 or hour[rows].max() > 23:
                continue
            # Where the rows are in order, that tells whether a lone sign marks the first pass or the second.
            second = passes[-1] if passes.min() == 0 and (np.diff(hour[rows]) >= 0).all() else passes.max()
            later = (hour[rows] > repeated[0]) | ((hour[rows] == repeated[0]) & (marks[rows] == second))
            counted[rows] += later * (60 // minutes[rows])
        return counted


def _steps(days: Times, seconds: Integers) -> Integers:
    """The length in seconds of the periods of each row's day."""
    day = pd.factorize(days)[0]
    steps = np.full(day.max() + 1, 3600)
    np.gcd.at(steps, day, seconds)
    return np.asarray(steps[day])


def _minutes(days: Times, numbers: Integers) -> Integers:
    """From how many periods a day has. A short day, such as an unfinished last one, follows the day before."""
    _, day, rows = np.unique(days, return_inverse=True, return_counts=True)
    highest = np.zeros(len(rows), dtype=np.int64)
    np.maximum.at(highest, day, numbers)
    # One mistyped number must not change the resolution of its day.
    size = np.maximum.accumulate(np.where(rows > 25, highest, np.minimum(highest, 25)))
    if rows[0] < 23 and len(rows) > 1 and highest[0] > 25:
        size[0] = size[1]
    return np.select([size <= 25, size <= 50, size <= 100], [60, 30, 15], 5)[day]
