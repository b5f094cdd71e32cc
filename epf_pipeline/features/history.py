"""The view of history that a method is handed: what was public at gate closure, and nothing else."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats

NO_LIMITS = (-np.inf, np.inf)


@dataclass(frozen=True)
class LaterDays:
    """What is known about the `k` days after the delivery day, for an outlook. `n` is the length of the history."""

    holiday: NDArray[np.bool_]
    """(k,)"""
    before_holiday: NDArray[np.bool_]
    """(k,)"""
    inputs: dict[str, Floats]
    """(n + 1, k, 24) for each input with issue times: `[i, j]` is day `i + j + 1` as issued before day `i`'s gate
    closure, NaN where there was no such issue."""
    members: dict[str, Floats]
    """(n + 1, k, 24) each: the outlooks of an ensemble's members, in the same order."""
    earlier_prices: Floats = field(default_factory=lambda: np.empty((0, 24)))
    """(m, 24), for an ensemble: some years of prices, which end with the history's. NaN in place of stand-ins."""

    def __len__(self) -> int:
        return len(self.holiday)


@dataclass(frozen=True)
class History:
    """The `n` days before the delivery day `day`, on the 24-hour grid.

    Row `i` of every array belongs to the day `first_day + i`. Arrays about the past have `n` rows and end with
    the day before delivery. Arrays that are known in advance have `n + 1` rows and end with the delivery day.
    All are read-only copies.
    """

    day: date
    prices: Floats
    """(n, 24), finite: the market's target series, which is a price unless configured otherwise."""
    observed: NDArray[np.bool_]
    """(n,): false where `prices` holds a stand-in for missing data. Such a day is no training target."""
    weekday: NDArray[np.int64]
    """(n + 1,): Monday is 0."""
    holiday: NDArray[np.bool_]
    """(n + 1,)"""
    before_holiday: NDArray[np.bool_]
    """(n + 1,): the following day is a holiday."""
    inputs: dict[str, Floats] = field(default_factory=dict)
    """(n + 1, 24) each, finite. Row `i` is the newest day known when day `i` was auctioned: day `i - lag`."""
    lags: dict[str, int] = field(default_factory=dict)
    """The lag of each input, in days."""
    members: dict[str, Floats] = field(default_factory=dict)
    """(n + 1, 24) each: the out-of-sample forecasts of an ensemble's members, NaN where there is none."""
    quarter_hours: Floats | None = None
    """(n, 96), NaN where unknown. Given when the method asks and the delivery day clears in quarter-hours."""
    input_starts: dict[str, int] = field(default_factory=dict)
    """The first row of each input that is younger than the prices; before it, its first week is repeated.
    Empty unless the method sets `young_input_days`."""
    later: LaterDays | None = None
    """Given to `Method.predict_later`."""
    stand_ins: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    """(n + 1,) for each input with gaps: true where a row is not the series' own, since an earlier day fills it."""
    limits: tuple[float, float] = NO_LIMITS
    """The lowest and the highest price that the market is expected to clear at."""
    member_bands: dict[str, Floats] = field(default_factory=dict)
    """(1 + k, 24, 7) for each member with quantiles of its own: those at `BAND_LEVELS`, for the delivery day and the
    `later` ones. NaN on a day without."""

    def __len__(self) -> int:
        return len(self.prices)

    def real_input(self, name: str) -> Floats:
        """(n + 1, 24): an input without its stand-ins, which are NaN."""
        values = self.inputs[name]
        return np.where(self.stand_ins[name][:, None], np.nan, values) if name in self.stand_ins else values

    @property
    def first_day(self) -> date:
        return self.day - timedelta(days=len(self))

    @property
    def day_of_year(self) -> NDArray[np.int64]:
        """(n + 1,): 1 January is 0."""
        days = np.datetime64(self.first_day) + np.arange(len(self) + 1).astype("timedelta64[D]")
        return (days - days.astype("datetime64[Y]")).astype(np.int64)
