"""A battery that trades through a backtest: scheduled each day on what was expected, and paid the actual prices."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.battery import best_plan, best_schedule, charges, profit
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Battery

_MOST_QUARTER_HOURS = 100


def later_columns(column: str, battery: Battery) -> list[str]:
    """The columns that hold what was expected for a row's period 2, 3 and so on days ahead."""
    return [f"{column}_{days_ahead}" for days_ahead in range(2, battery.look_ahead_days + 1)]


def with_outlook(frame: pd.DataFrame, column: str, outlook: pd.DataFrame, battery: Battery) -> pd.DataFrame:
    """Adds the `later_columns`. Both frames are by period start, and `outlook` has `days_ahead` and `forecast`."""
    names = enumerate(later_columns(column, battery), start=2)
    return frame.assign(**{name: outlook["forecast"][outlook["days_ahead"].to_numpy() == lead] for lead, name in names})


class Trader:
    """It remembers the schedules that may need a solver, because each run scores the whole year again."""

    def __init__(self, battery: Battery, remembered: dict[bytes, Floats] | None = None) -> None:
        self.battery, self.remembered = battery, dict(remembered or {})

    def profits(self, days: pd.Index, outlook: Sequence[Floats], actual: Floats, minutes: int) -> Floats:
        """(days,) for (days, periods) grids; `outlook` has one for each number of days ahead.

        A day that is all NaN in `actual`, or one day ahead, has no profit. The battery then rests with its charge.
        """
        traded = ~np.isnan(actual[:, 0] + outlook[0][:, 0]) if actual.size else np.zeros(0, bool)
        schedules = np.zeros(actual.shape)
        if self.battery.look_ahead_days == 1:
            schedules[traded] = self._each_alone(outlook[0][traded], minutes)
        else:
            charge = 0.0
            for row in np.flatnonzero(traded).tolist():
                first_day = self._first_day(_expected(days, outlook, row), minutes, charge)
                schedules[row, : len(first_day)] = first_day
                charge = charges(first_day, self.battery, charge)[-1]
        return np.where(traded, profit(schedules, actual, self.battery), np.nan)

    def _each_alone(self, prices: Floats, minutes: int) -> Floats:
        if minutes != 15:
            return best_schedule(prices, self.battery, minutes)
        width = prices.shape[1]
        prices = np.pad(prices, [(0, 0), (0, max(0, _MOST_QUARTER_HOURS - width))], constant_values=np.nan)
        keys = [self._key(day) for day in prices]
        new, schedules = np.array([key not in self.remembered for key in keys], bool), np.zeros(prices.shape)
        schedules[new] = best_schedule(prices[new], self.battery, minutes)
        for day in np.flatnonzero(~new | (prices < 0).any(axis=1)):
            schedules[day] = self.remembered.setdefault(keys[day], schedules[day])
        return schedules[:, :width]

    def _first_day(self, days: list[Floats], minutes: int, charge: float) -> Floats:
        prices, lengths = np.concatenate(days), [len(day) for day in days]
        key = self._key(np.r_[charge, lengths, prices])
        if key not in self.remembered:
            numbers = np.repeat(np.arange(len(days)), lengths)
            self.remembered[key] = best_plan(prices, numbers, self.battery, minutes, charge)[: lengths[0]]
        return self.remembered[key]

    def _key(self, facts: Floats) -> bytes:
        return hashlib.sha256(repr(self.battery).encode() + facts.tobytes()).digest()


def _expected(days: pd.Index, outlook: Sequence[Floats], row: int) -> list[Floats]:
    """The prices of a row's day and of those after it, as expected at its gate, as far as they go without a gap."""
    expected = []
    for step, grid in enumerate(outlook[: len(days) - row]):
        if np.isnan(grid[row + step, 0]) or (step and days[row + step] != days[row] + step * DAY):
            break
        expected.append(grid[row + step][~np.isnan(grid[row + step])])
    return expected
