"""What a series with issue times said at each gate closure."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market

_USUAL_DAYS, _USUAL_SHARE = 90, 0.9
"""An age is usual if a tenth of the last 90 days had it, as weekends do with a source that rests on them."""
_LEEWAY_HOURS = 12
_HOUR = 3600 * 10**6


class IssuedSeries:
    """`issues` has `period_start`, `issued_at` and `value`. The rows of the grids are the days `first` to `last`."""

    def __init__(self, market: Market, issues: pd.DataFrame, first: date, last: date) -> None:
        self.clock, self.first, self.last = market.clock, first, last
        self.issues = issues.dropna(subset="value").sort_values("issued_at", kind="stable")
        self.gates = _instants([market.gate(day) for day in days_between(first, last)])
        self.first_gate = np.searchsorted(self.gates, _instants(self.issues["issued_at"]), side="right")
        """For each value, the first row whose gate closed after its issue."""
        self.own_row = (self.clock.delivery_days(self.issues["period_start"]) - np.datetime64(first)).astype(np.int64)

    def grid(self, offset: int, undated: pd.Series | None = None) -> Floats:
        """(rows, 24): row D holds the day D + `offset`, as last issued before D's gate, else from `undated`."""
        values = self._newest(offset).set_index("period_start")["value"]
        if undated is not None:
            values = values.combine_first(undated)
        return self.clock.to_grid(values, self.first + offset * DAY, self.last + offset * DAY)

    def older_than_usual(self) -> dict[int, int]:
        """The rows whose own day is mostly from such an issue, with its age at their gate closure in hours."""
        read = self._newest(0)
        rows = (self.clock.delivery_days(read["period_start"]) - np.datetime64(self.first)).astype(np.int64)
        issued = pd.Series(_instants(read["issued_at"])).groupby(rows).median().reindex(range(len(self.gates)))
        ages = (self.gates - issued) / _HOUR
        usual = ages.shift().rolling(_USUAL_DAYS, min_periods=7).quantile(_USUAL_SHARE, interpolation="higher")
        return {int(row): round(ages[row]) for row in np.flatnonzero(ages > usual + _LEEWAY_HOURS)}

    def _newest(self, offset: int) -> pd.DataFrame:
        return self.issues[self.own_row - offset >= self.first_gate].drop_duplicates("period_start", keep="last")


def _instants(times: Sequence[object] | pd.Series) -> np.ndarray:
    return np.asarray(pd.DatetimeIndex(times).as_unit("us").asi8)
