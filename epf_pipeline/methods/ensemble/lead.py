"""The record of one lead: the day that each past morning forecast so many days ahead, and what came."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epf_pipeline.arrays import Flags, Floats
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.features.history import History


@dataclass(frozen=True)
class Lead:
    """Row i belongs to the gate closure of the history's day i, and is about the day `days_ahead` - 1 after that.

    So the last row is the day to forecast, and the error of row i is known from row i + `days_ahead` on.
    """

    history: History
    days_ahead: int
    actual: Floats
    """(n + 1, 24), NaN where the prices are missing or still to come."""
    holiday: Flags
    """(n + 1,)"""
    day_off: Flags
    """(n + 1,): a Saturday, a Sunday or a holiday."""

    @classmethod
    def of(cls, history: History, days_ahead: int = 1) -> Self:
        rows = np.arange(len(history) + 1) + days_ahead - 1
        observed = np.where(history.observed[:, None], history.prices, np.nan)
        actual = np.vstack([observed, np.full((days_ahead, 24), np.nan)])[rows]
        holiday = np.append(history.holiday, history.later.holiday if history.later else False)[rows]
        weekend = (history.weekday + days_ahead - 1) % 7 >= 5
        return cls(history, days_ahead, actual, holiday, holiday | weekend)

    def forecasts_of(self, member: str) -> Floats:
        """(n + 1, 24), NaN where the member has none."""
        if self.days_ahead == 1:
            return self.history.members[member]
        assert self.history.later is not None
        return self.history.later.members[member][:, self.days_ahead - 2]

    def so_far(self, values: Floats, half_life: float, prior_days: float | None = None) -> Floats:
        """(n + 1, k): for each row, the fading mean of the (n + 1, k) `values` whose day had cleared by then."""
        if prior_days is None:
            return mean_so_far(values, half_life, self.days_ahead)
        return mean_so_far(values, half_life, self.days_ahead, prior_days)
