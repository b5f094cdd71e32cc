"""From a file's time labels to real periods in UTC, across clock changes and changes of resolution."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats, Integers, Times
from epf_pipeline.errors import InputError
from epf_pipeline.markets.clock import MarketClock
from epf_pipeline.sources.cells.stamps import Stamps
from epf_pipeline.sources.interface import HOUR, MINUTE, NO_TIME, SECOND, Context, Place

WHOLE_DAY = 1440


@dataclass(frozen=True)
class Periods:
    """A period for each row of a table. The start is NaT where the row is to be left out."""

    starts: Times
    minutes: Integers
    unordered_pairs: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of rows in the repeated autumn hour of which the file does not tell which came first."""


def in_utc(wall: Times, timezone: str, summer: bool = True, skipped: str = "NaT") -> Times:
    """`summer` picks the first pass of a repeated hour. A time that the clock skips is NaT."""
    local = pd.DatetimeIndex(wall).tz_localize(timezone, ambiguous=np.full(len(wall), summer), nonexistent=skipped)
    return np.asarray(local.tz_convert(None), dtype="datetime64[s]")


def on_the_clock(instants: Times, timezone: str) -> Times:
    return np.asarray(MarketClock(timezone).wall_times(pd.DatetimeIndex(instants, tz="UTC")), dtype="datetime64[s]")


def day_starts(days: Times, timezone: str) -> Times:
    return in_utc(days.astype("datetime64[s]"), timezone, skipped="shift_forward")


def whole_days(days: Times, timezone: str) -> Periods:
    return Periods(day_starts(days, timezone), np.full(len(days), WHOLE_DAY))


def hours_in(days: Times, timezone: str) -> Integers:
    return np.asarray((day_starts(days + np.timedelta64(1, "D"), timezone) - day_starts(days, timezone)) // HOUR)


def standard_offset(zone: str) -> float:
    """In hours. Summer is in July on one half of the globe and in January on the other."""
    return min(pd.Timestamp(2024, month, 15, tz=zone).utcoffset().total_seconds() for month in (1, 7)) / 3600


def standard_clock(zone: str) -> str:
    """The zone that stays on this one's standard time. Its name has the sign reversed."""
    return f"Etc/GMT{-standard_offset(zone):+g}"


def _other_clocks(zone: str) -> str:
    standard = f", or --timezone {standard_clock(zone)} for standard time all year" * (standard_offset(zone) % 1 == 0)
    return f"If the file is on another clock, name that, as in --timezone UTC{standard}."


def instant_periods(starts: Times, place: Place, context: Context) -> Periods:
    """Finds the resolution day by day, since a market can change it at any midnight."""
    rows = np.flatnonzero(~np.isnat(starts))
    minutes = np.full(len(starts), 60)
    if not rows.size:
        return Periods(starts, minutes)
    instants, position = np.unique(starts[rows], return_inverse=True)
    wall = on_the_clock(instants, context.market.timezone)
    days, first, day = np.unique(wall.astype("datetime64[D]"), return_index=True, return_inverse=True)
    past_the_hour = (wall - wall.astype("datetime64[h]")) // SECOND
    steps = np.gcd(np.gcd.reduceat(past_the_hour, first), 3600)
    gaps = np.diff(instants) // SECOND
    usual = int(np.median(gaps)) if gaps.size else 3600
    grid = 900 if usual >= 900 else 60
    off_grid = past_the_hour % grid != 0
    if usual >= 3600 and gaps.size > 2 and (past_the_hour != 0).all():
        off_grid[:] = True
    for row in rows[off_grid[position]][:1]:
        shown = str(on_the_clock(starts[row : row + 1], context.market.timezone)[0]).replace("T", " ")
        raise InputError(
            f"{place(row)}: {shown} does not start an hour or a quarter-hour of {context.market.name}. "
            "Stamp each row with the start of its period, and check --timezone."
        )
    # A lone row, such as the closing midnight of an export, says nothing about its day.
    for lone in np.flatnonzero(np.bincount(day) == 1):
        steps[lone] = np.gcd(steps[lone], steps[lone - 1 if lone else min(1, len(days) - 1)])
    minutes[rows] = (steps // 60)[day][position]
    return Periods(starts, minutes)


def stamped_periods(stamps: Stamps, clock: str | None, values: Floats, place: Place, context: Context) -> Periods:
    """Rows stamped with their start. `values` (rows, series) tell a padded spring hour from a real one.

    Without a `clock` the market's is assumed, and a real value in its skipped hour is a sign of the wrong time zone.
    """
    wall, given, timezone = stamps.wall, ~np.isnan(stamps.offsets), clock or context.market.timezone
    early, late = in_utc(wall, timezone), in_utc(wall, timezone, summer=False)
    starts = np.minimum(early, late)
    late = np.maximum(early, late)
    skipped = np.isnat(starts) & ~given
    real = [row for row in np.flatnonzero(skipped).tolist() if not _is_padding(values, wall, row)]
    if real:
        fault = f"{place(real[0])}: {str(wall[real[0]])[:16].replace('T', ' ')} does not exist in {timezone}"
        if not clock:
            raise InputError(
                f"{fault}, where the clocks go forward. {_other_clocks(timezone)} "
                f"If it is local time with 24 rows every day, give --timezone {timezone}."
            )
        context.notes.append(f"{fault}, so such rows were left out ({len(real)}). {_other_clocks(timezone)}")
    repeated = ~given & ~skipped & (starts != late)
    if not clock and repeated.any() and len(np.unique(wall[repeated])) == repeated.sum():
        context.notes.append(
            f"{place(int(repeated.argmax()))}: the hour that {timezone} repeats in autumn is there only once. "
            + _other_clocks(timezone)
        )
    unordered_pairs = _settle_repeats(starts, late, wall, repeated, values, place, context)
    starts[given] = stamps.instants[given]
    return Periods(starts, instant_periods(starts, place, context).minutes, unordered_pairs)


def _is_padding(values: Floats, wall: Times, row: int) -> bool:
    """Empty, zero, a neighbour's copy or the neighbours' mean: how files invent the hour that the clock skips."""
    before, after = (values[wall == wall[row] + shift][:1] for shift in (-HOUR, HOUR))
    fillers = [np.zeros(values.shape[1]), *before, *after, *((before + after) / 2)]
    padded = np.isnan(values[row]) | np.isclose(values[row], np.array(fillers), rtol=1e-4, atol=0.0051).any(axis=0)
    return bool(padded[0])


def _settle_repeats(
    starts: Times, late: Times, wall: Times, repeated: Flags, values: Floats, place: Place, context: Context
) -> list[tuple[int, int]]:
    """Moves the rows of the repeated hour's second pass to `late`, going by the order of the file."""
    unordered_pairs: list[tuple[int, int]] = []
    days = wall.astype("datetime64[D]")
    for day in np.unique(days[repeated]):
        steps = np.diff(wall[(days == day) & ~repeated]) // SECOND
        forward = np.count_nonzero(steps < 0) <= steps.size // 10
        backward = not forward and np.count_nonzero(steps > 0) <= steps.size // 10
        rows = np.flatnonzero(repeated & (days == day))[:: -1 if backward else 1]
        times = np.unique(wall[rows])
        # Quarter-hours in pairs were sorted by their label, and a sort leaves equal labels in any order.
        ordered = (forward or backward) and (len(times) == 1 or wall[rows[0]] != wall[rows[1]] or len(rows) > 8)
        unclear = False
        for time in times:
            same = rows[wall[rows] == time]
            if len(same) > 2:
                _, firsts = np.unique(np.nan_to_num(values[same]), axis=0, return_index=True)
                kept = same[np.sort(firsts)] if len(firsts) > 1 else same[:2]
                kept = kept if len(kept) == 2 and len(same) <= 8 else kept[:0]
                starts[np.setdiff1d(same, kept)] = NO_TIME
                unclear, same = unclear or not kept.size, kept
            if len(same) == 2:
                starts[same[1]] = late[same[1]]
                unordered_pairs += [] if ordered else [(same[0], same[1])]
        if unclear or (not ordered and len(rows) > len(times)):
            outcome = "its rows disagree and were left out" if unclear else "both passes get their mean"
            context.notes.append(f"{place(rows[0])}: the repeated hour of {day} is not clear, so {outcome}.")
    return unordered_pairs


def counted_periods(days: Times, numbers: Integers, minutes: Integers, timezone: str, place: Place) -> Periods:
    """Period n starts n - 1 steps of elapsed time after midnight, so a day has 23 to 25 hours."""
    midnight = day_starts(days, timezone)
    counts = (day_starts(days + np.timedelta64(1, "D"), timezone) - midnight) // (minutes * MINUTE)
    for row in np.flatnonzero((numbers < 1) | (numbers > counts))[:1]:
        raise InputError(
            f"{place(row)}: {days[row]} has {counts[row]} periods of {minutes[row]} minutes in {timezone}, so there "
            f"is no period {numbers[row]}. Correct the row, or check the time zone."
        )
    return Periods(midnight + (numbers - 1) * minutes * MINUTE, minutes)


def numbered_periods(
    days: Times,
    numbers: Integers,
    minutes: Integers,
    clock: str | None,
    values: Floats,
    place: Place,
    context: Context,
    counts: bool,
) -> Periods:
    """Periods numbered from 1, either counted through the day or named after the clock.

    The file shows which, unless `counts` says that they are counted.
    """
    timezone = clock or context.market.timezone
    hours, filled = hours_in(days, timezone), np.asarray(~np.isnan(values).all(axis=1))
    end = numbers * minutes / 60
    by_clock = np.zeros(len(days), dtype=bool)
    counts = counts or bool((filled & (hours == 25) & (end > 24)).any())
    wall = days.astype("datetime64[s]") + (numbers - 1) * minutes * MINUTE
    for day in np.unique(days[hours == 23]):
        rows = np.flatnonzero(days == day)
        skipped = rows[np.isnat(in_utc(wall[rows], timezone))]
        last = end[rows[filled[rows]]].max(initial=0)
        if last > 23 and values[rows[end[rows] > 23], 0].any():
            by_clock[rows] = True
            # In hour-ending files it is the hour before the change that is left out or invented.
            before = rows[np.isin(wall[rows], wall[skipped] - HOUR)]
            invented = all(_is_padding(values, wall, row) for row in before)
            if invented and not all(_is_padding(values, wall, row) for row in skipped if before.size):
                wall[np.r_[before, skipped]] = np.r_[wall[before] + HOUR, wall[skipped] - HOUR]
            elif not before.size:
                wall[skipped] -= HOUR
        else:
            by_clock[rows] = not filled[skipped].any()
            counts = counts or (last == 23 and not by_clock[rows[0]])
            filled[rows[end[rows] > 23]] = False
    for day in np.unique(days[hours == 25]):
        rows = np.flatnonzero((days == day) & filled)
        repeats = len(np.unique(numbers[rows])) < len(rows)
        by_clock[rows] = end[rows].max(initial=0) <= 24 and (repeats or not counts)
        if by_clock[rows].any() and repeats:
            wall[_second_pass_named_early(rows, wall, timezone)] += HOUR
        if rows.size and end[rows].max() == 24 and not repeats:
            taken = "the repeated hour" if by_clock[rows[0]] else "the last hour"
            gap = f"{day} has 25 hours and the file gives 24; {taken} was taken to be the missing one."
            context.notes.append(f"{gap} {_other_clocks(timezone)}")
    starts = np.full(len(days), NO_TIME)
    counted, named = np.flatnonzero(filled & ~by_clock), np.flatnonzero(filled & by_clock)
    found = counted_periods(days[counted], numbers[counted], minutes[counted], timezone, lambda n: place(counted[n]))
    starts[counted] = found.starts
    for row in named[(numbers[named] < 1) | (end[named] > 24)][:1]:
        raise InputError(f"{place(row)}: {days[row]} has no period {numbers[row]}. Correct the row.")
    stamps = Stamps(days[named], (wall[named] - days[named]) // SECOND, np.full(len(named), np.nan))
    clocked = stamped_periods(stamps, clock, values[named], lambda n: place(named[n]), context)
    starts[named] = clocked.starts
    return Periods(starts, minutes, [(named[a], named[b]) for a, b in clocked.unordered_pairs])


def _second_pass_named_early(rows: Integers, wall: Times, timezone: str) -> Integers:
    """Some files repeat the label before the ambiguous one, as in `1, 2, 2, 3`. Gives that label's later rows."""
    ambiguous = in_utc(wall[rows], timezone) != in_utc(wall[rows], timezone, summer=False)
    before = rows[np.isin(wall[rows] + HOUR, wall[rows][ambiguous])]
    in_order = (np.diff(wall[rows].astype("datetime64[h]")) >= 0 * HOUR).all()
    only_those = len(rows) - len(np.unique(wall[rows])) == ambiguous.sum() == len(before) / 2
    return before[pd.Series(wall[before]).duplicated().to_numpy()] if in_order and only_those else rows[:0]
