"""The market clock: delivery days, clock changes, and the days x 24 grid that methods work on.

Instants are UTC and name the start of their period. A delivery day is a calendar day on the auction's clock
and has 23, 24 or 25 hours. Grids have 24 slots a day, or 96 for quarter-hours.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats

DAY = timedelta(days=1)

# Their auction's day is that of Central Europe. On the civil clock, an hour of it would be read before it is known.
OFF_THE_AUCTION_CLOCK = {
    "Europe/Athens": "gr", "Europe/Bucharest": "ro", "Europe/Dublin": "ie", "Europe/Belfast": "ie",
    "Europe/Helsinki": "fi", "Europe/Mariehamn": "fi", "Europe/Lisbon": "pt", "Portugal": "pt", "Europe/Riga": "lv",
    "Europe/Sofia": "bg", "Europe/Tallinn": "ee", "Europe/Vilnius": "lt", "EET": "fi", "WET": "pt",
}  # fmt: skip


def zone_name(zone: object) -> str:
    return str(zone).rpartition("zoneinfo/")[2].rstrip("')")  # dateutil's zones print as their file


def is_a_place(zone: str) -> bool:
    """UTC and fixed offsets are how data is kept, and do not say when a delivery day starts."""
    return ("/" in zone or zone in ("CET", "EET", "WET")) and not zone.startswith("Etc/")


def now() -> datetime:
    return datetime.now(UTC)


def days_between(first: date, last: date) -> list[date]:
    """Every day from `first` to `last`, both included."""
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def are_half_hours(quarter_hours: Floats) -> bool:
    """Whether the last week of a (days, 96) grid holds half-hours, each of which is kept as two equal quarter-hours."""
    hours = quarter_hours[-7:].reshape(-1, 4)
    steps = np.diff(hours[np.isfinite(hours).all(axis=1)]) != 0
    finer = int((steps[:, 0] | steps[:, 2]).sum())
    # The grid draws a line through the hour that spring skips, so one finer hour means nothing.
    return finer <= 1 and int(steps[:, 1].sum()) > finer


@dataclass(frozen=True)
class MarketClock:
    timezone: str

    def today(self) -> date:
        return now().astimezone(ZoneInfo(self.timezone)).date()

    def tomorrow(self) -> date:
        return self.today() + DAY

    def instant(self, day: date, at: time = time()) -> datetime:
        """The UTC instant of a clock time; by default the start of the day, also where midnight is skipped."""
        return datetime.combine(day, at, ZoneInfo(self.timezone)).astimezone(UTC)

    def periods(self, first: date, last: date, minutes: int = 60) -> pd.DatetimeIndex:
        """The start of every real period of the delivery days `first` to `last`."""
        start, end = self.instant(first), self.instant(last + DAY)
        count = max(0, (end - start) // timedelta(minutes=minutes))
        return pd.date_range(start, periods=count, freq=f"{minutes}min", unit="us", name="period_start")

    def wall_times(self, instants: pd.DatetimeIndex | pd.Series) -> pd.DatetimeIndex:
        """What the market's clock shows at each instant, without a zone."""
        return pd.DatetimeIndex(instants).tz_convert(self.timezone).tz_localize(None)

    def delivery_days(self, instants: pd.DatetimeIndex | pd.Series) -> NDArray[np.datetime64]:
        return np.asarray(self.wall_times(instants)).astype("datetime64[D]")

    def to_grid(self, values: pd.Series, first: date, last: date, minutes: int = 60) -> Floats:
        """Values indexed by UTC period start as a (days, slots) grid, NaN where a period has no value.

        The doubled autumn hour is the mean of the pair. The missing spring hour is the mean of its
        neighbours within the same day, so that no row depends on a later day.
        """
        periods = self.periods(first, last, minutes)
        slots = self._slots(periods, first, minutes)
        shape = (max(0, (last - first).days + 1), 1440 // minutes)
        size = shape[0] * shape[1]
        counts = np.bincount(slots, minlength=size).reshape(shape)
        totals = np.bincount(slots, values.reindex(periods).to_numpy(float), minlength=size).reshape(shape)
        grid = totals / np.maximum(counts, 1)
        for row in np.flatnonzero((counts == 0).any(axis=1)):
            real, skipped = np.flatnonzero(counts[row]), np.flatnonzero(counts[row] == 0)
            grid[row, skipped] = np.interp(skipped, real, grid[row, real]) if real.size else np.nan
        return grid

    def grid_positions(self, first: date, last: date, minutes: int = 60) -> pd.Series:
        """For each real period, its position in the flattened grid that starts on `first`."""
        periods = self.periods(first, last, minutes)
        return pd.Series(self._slots(periods, first, minutes), index=periods)

    def from_grid(self, grid: Floats, first: date) -> pd.Series:
        """A (days, 24) or (days, 96) grid on the real periods: 23 or 25 hours where the clock changes."""
        positions = self.grid_positions(first, first + (len(grid) - 1) * DAY, 1440 // grid.shape[1])
        return pd.Series(grid.reshape(-1)[positions.to_numpy()], index=positions.index)

    def _slots(self, periods: pd.DatetimeIndex, first: date, minutes: int) -> NDArray[np.int64]:
        elapsed = np.asarray(self.wall_times(periods)) - np.datetime64(first)
        return (elapsed // np.timedelta64(minutes, "m")).astype(np.int64)
