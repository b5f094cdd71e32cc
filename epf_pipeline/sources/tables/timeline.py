"""The periods of a table's rows, as they follow from its time columns. Nothing is guessed here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.hour_labels import clock_of, label_of
from epf_pipeline.sources.cells.periods import Periods, hours_in, in_utc, numbered_periods, stamped_periods, whole_days
from epf_pipeline.sources.cells.rows import parsed, period_numbers, stamps_from_parts, with_clock_times
from epf_pipeline.sources.cells.stamps import DAY_SECONDS, END_OF_LONGEST_DAY, Stamps, parse_offset, parse_stamps
from epf_pipeline.sources.formats.sheets import Sheet, text_of
from epf_pipeline.sources.interface import MINUTE, Context
from epf_pipeline.sources.layout import TimeColumns


def dates_of(table: Sheet, columns: list[int], context: Context, order: str = "") -> Stamps:
    if len(columns) > 1:
        return stamps_from_parts(table, columns, context)
    return parse_stamps(table.cells[:, columns[0]].tolist(), table.place, context, "", END_OF_LONGEST_DAY, order)


@dataclass(frozen=True)
class Timeline:
    """The data rows of a table with their times. Each array has an entry for each row."""

    table: Sheet
    dates: Stamps
    times: TimeColumns
    market_timezone: str

    def but(self, **times: Any) -> Self:
        return replace(self, times=replace(self.times, **times))

    def take(self, rows: Flags | Integers) -> Self:
        return replace(self, table=self.table.take(rows), dates=self.dates.take(rows))

    @property
    def timezone(self) -> str:
        return self.times.timezone or self.market_timezone

    @property
    def columns(self) -> list[int]:
        """Those that hold the time, from the date's to the finest."""
        return [n for n in (*self.times.date, self.times.hour, self.times.part) if n is not None]

    @property
    def other_columns(self) -> list[int]:
        taken = (*self.columns, self.times.offsets, self.times.issued)
        return [n for n in range(len(self.table.header)) if n not in taken]

    @cached_property
    def stamps(self) -> Stamps:
        """Midnights, where the periods are counted."""
        times, stamps = self.times, self.dates
        if self.numbers is not None:
            return Stamps(stamps.days, np.zeros_like(stamps.seconds), np.full(len(self.table), np.nan))
        if times.hour is not None:
            stamps = with_clock_times(stamps, self.table, times.hour, clock_of)
        if times.offsets is not None:
            stamps = replace(stamps, offsets=parsed(self.table, times.offsets, parse_offset, "an offset from UTC"))
        seconds = stamps.seconds + times.shift
        return replace(stamps, seconds=np.where(times.closes_with_zero & (seconds == 0), DAY_SECONDS, seconds))

    @cached_property
    def numbers(self) -> Integers | None:
        """The periods' numbers within their day, from 1, where the table counts them."""
        times = self.times
        if times.hour is None or times.first_hour is None:
            return None
        if times.hours_are_times:
            hours = with_clock_times(self.dates, self.table, times.hour, clock_of).seconds // 3600
        else:
            hours = period_numbers(self.table, times.hour)
        hours = np.where(times.closes_with_zero & (hours == 0), 24, hours) - times.first_hour
        part = 0 if times.part is None else period_numbers(self.table, times.part) // times.part_step - times.first_part
        return hours * times.parts + part + 1

    @cached_property
    def marks(self) -> Integers:
        """Above zero where a row has a sign of the repeated hour, as in `2A` or `02*`; later signs are higher."""
        table, times = self.table, self.times
        if times.repeat_flag is not None:
            return np.isin([text.lower() for text in table.texts(times.repeat_flag)], ("y", "yes", "true", "1")) * 1
        if times.hour is None:
            return np.zeros(len(table), dtype=np.int64)
        return parsed(table, times.hour, lambda cell: label_of(text_of(cell)).mark).astype(np.int64)

    @property
    def daily(self) -> bool:
        return self.numbers is None and not self.stamps.seconds.any()

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.stamps.offsets).all()

    @property
    def labels(self) -> Integers:
        """A number that is the same for rows whose times are written the same."""
        within_day = self.stamps.seconds if self.numbers is None else self.numbers
        return np.asarray(self.stamps.days.astype(np.int64) * 2 * DAY_SECONDS + within_day)

    def periods(self, values: Floats, context: Context) -> Periods:
        """`values` (rows, series) tell a padded hour from a real one."""
        days, place, times = self.dates.days, self.table.place, self.times
        if self.daily:
            return whole_days(days, context.market.timezone)
        if self.numbers is not None:
            minutes = np.full(len(days), 60 // times.parts) if times.parts > 1 else _minutes(days, self.numbers)
            return self._numbered(days, self.numbers, minutes, values, context)
        # The midnight that ends a period is 24:00 of the day before.
        closing = times.at_end & (self.stamps.seconds == 0)
        days, seconds = days - closing * np.timedelta64(1, "D"), self.stamps.seconds + closing * DAY_SECONDS
        steps = _steps(days, seconds)
        if not self.has_offsets and self._counts_periods(days, seconds, values):
            numbers = seconds // steps + (not times.at_end)
            return self._numbered(days, numbers, np.maximum(steps // 60, 1), values, context)
        for row in np.flatnonzero(seconds > DAY_SECONDS)[:1]:
            raise InputError(f"{place(row)}: {days[row]} has no time after 24:00 in {self.timezone}. Correct the row.")
        found = stamped_periods(self.stamps, times.timezone, values, place, context)
        if not times.at_end:
            return found
        return Periods(found.starts - steps // 60 * MINUTE, steps // 60, found.unordered_pairs)

    def _counts_periods(self, days: Times, seconds: Integers, values: Floats) -> bool:
        """Whether the times only number the periods of their day, and are not what a clock showed."""
        if self.marks[hours_in(days, self.timezone) == 25].any():
            return True
        if self.times.at_end:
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
            if counted and (self.times.ranges or day < days.max()):
                return True
        return False

    def _numbered(self, days: Times, numbers: Integers, minutes: Integers, values: Floats, context: Context) -> Periods:
        counted = self._counted_past_marks(days, numbers, minutes)
        counts = bool((counted != numbers).any())
        return numbered_periods(days, counted, minutes, self.times.timezone, values, self.table.place, context, counts)

    def _counted_past_marks(self, days: Times, numbers: Integers, minutes: Integers) -> Integers:
        """`1, 2, 2A, 3` as `1, 2, 3, 4`."""
        counted, hour, marks = numbers.copy(), (numbers - 1) * minutes // 60, self.marks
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
    highest = pd.Series(numbers).groupby(day).max().to_numpy()
    # One mistyped number must not change the resolution of its day.
    size = np.maximum.accumulate(np.where(rows > 25, highest, np.minimum(highest, 25)))
    if rows[0] < 23 and len(rows) > 1 and highest[0] > 25:
        size[0] = size[1]
    return np.select([size <= 25, size <= 50, size <= 100], [60, 30, 15], 5)[day]
