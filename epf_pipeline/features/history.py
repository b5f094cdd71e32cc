"""The view of history that a method is handed: what was public at gate closure, and nothing else."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats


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

    def __len__(self) -> int:
        return len(self.prices)

    @property
    def first_day(self) -> date:
        return self.day - timedelta(days=len(self))

    @property
    def day_of_year(self) -> NDArray[np.int64]:
        """(n + 1,): 1 January is 0."""
        days = np.datetime64(self.first_day) + np.arange(len(self) + 1).astype("timedelta64[D]")
        return (days - days.astype("datetime64[Y]")).astype(np.int64)
