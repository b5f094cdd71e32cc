"""What a series with issue times said at each gate closure."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market


class IssuedSeries:
    """`issues` has `period_start`, `issued_at` and `value`. The rows of the grids are the days `first` to `last`."""

    def __init__(self, market: Market, issues: pd.DataFrame, first: date, last: date) -> None:
        self.clock, self.first, self.last = market.clock, first, last
        self.issues = issues.dropna(subset="value").sort_values("issued_at", kind="stable")
        gates = _instants([market.gate(day) for day in days_between(first, last)])
        self.first_gate = np.searchsorted(gates, _instants(self.issues["issued_at"]), side="right")
        """For each value, the first row whose gate closed after its issue."""
        self.own_row = (self.clock.delivery_days(self.issues["period_start"]) - np.datetime64(first)).astype(np.int64)

    def grid(self, offset: int, undated: pd.Series | None = None) -> Floats:
        """(rows, 24): row D holds the day D + `offset`, as last issued before D's gate, else from `undated`."""
        known = self.issues[self.own_row - offset >= self.first_gate]
        values = known.drop_duplicates("period_start", keep="last").set_index("period_start")["value"]
        if undated is not None:
            values = values.combine_first(undated)
        return self.clock.to_grid(values, self.first + offset * DAY, self.last + offset * DAY)


def _instants(times: Sequence[object] | pd.Series) -> np.ndarray:
    return np.asarray(pd.DatetimeIndex(times).as_unit("us").asi8)
