"""All that the predictors of some days read from a history, as a value that can be the key of a cache.

Predictors are computed from an excerpt and from nothing else. So a cache cannot hand out the predictors of other
data, and what was computed before changes no digit of a forecast.
"""

from typing import Literal, NamedTuple, Self

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.windows import LOOK_BACK_DAYS

LevelSpan = Literal["week", "month"]


class Dates(NamedTuple):
    """Consecutive delivery days, and the `LOOK_BACK_DAYS` before them."""

    first: int
    """The ordinal of the first delivery day."""
    weekdays: bytes
    holidays: bytes
    eves: bytes


class Excerpt(NamedTuple):
    """The arrays are held as bytes, which cannot change and compare by content."""

    dates: Dates
    level_span: LevelSpan
    price_bytes: bytes
    input_bytes: tuple[bytes, ...]
    same_day: tuple[bool, ...]
    """For each input, whether it is known for the delivery day itself."""

    @classmethod
    def of(cls, history: History, inputs: tuple[str, ...], level_span: LevelSpan, first: int, last: int) -> Self:
        """For the days of the rows `first` to `last`. A history's first week stands in for the weeks before it."""
        rows = np.arange(first - LOOK_BACK_DAYS, last + 1)
        if rows[0] < 0:
            rows = np.where(rows < 0, rows % 7, rows)
        dates = Dates(
            history.first_day.toordinal() + first,
            *(
                flags[rows].astype(np.uint8).tobytes()
                for flags in (history.weekday, history.holiday, history.before_holiday)
            ),
        )
        values = []
        for name in inputs:
            days = history.inputs[name][rows].astype(float, copy=False)
            if start := history.input_starts.get(name):
                days[rows < start] = np.nan
            values.append(days.tobytes())
        prices = history.prices[rows[:-1]].astype(float, copy=False).tobytes()
        return cls(dates, level_span, prices, tuple(values), tuple(history.lags[name] == 0 for name in inputs))

    @property
    def prices(self) -> Floats:
        """(days, 24), up to the day before the last delivery day."""
        return np.frombuffer(self.price_bytes).reshape(-1, 24)

    @property
    def inputs(self) -> Floats:
        """(days, series, 24), up to the last delivery day. NaN before a series starts."""
        return np.frombuffer(b"".join(self.input_bytes)).reshape(len(self.input_bytes), -1, 24).swapaxes(0, 1)
