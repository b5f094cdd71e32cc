"""The record of one lead: the day that each past morning forecast so many days ahead, and what came."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.features.fading import mean_so_far
from epf_pipeline.features.history import History
from epf_pipeline.features.later_inputs import expected_input
from epf_pipeline.features.predictors.one_offs import without_one_offs
from epf_pipeline.features.predictors.windows import LOOK_BACK_DAYS
from epf_pipeline.markets.series import OTHERS_PRICES

_ONE_OFF_ERROR, _ONE_OFF_HALF_LIFE = 4, 30
"""A day's errors say something about other days' only up to so many times the fading mean of those before."""


@dataclass(frozen=True)
class Lead:
    """Row i belongs to the gate closure of the history's day i, and is about the day `days_ahead` - 1 after that.

    So the last row is the day to forecast, and the error of row i is known from row i + `days_ahead` on.
    """

    history: History
    days_ahead: int
    actual: Floats
    """(n + 1, 24), NaN where the prices are missing or still to come."""
    weekday: Integers
    """(n + 1,)"""
    holiday: Flags
    """(n + 1,)"""
    members: dict[str, Floats]
    """(n + 1, 24) each, NaN where there is no forecast."""
    others_prices: dict[str, Floats]
    """(n + 1, 24) each, NaN where the series has no values of its own for that day."""
    inputs: dict[str, Floats]
    """(n + 1, 24) each: the other inputs as they were expected, NaN where a young one had not begun."""
    one_off: Floats
    """(24,): as much of the newest day's prices as looks like a one-off."""

    @classmethod
    def first(cls, history: History) -> Self:
        """Of the delivery day."""
        observed = np.where(history.observed[:, None], history.prices, np.nan)
        actual = np.vstack([observed, np.full(24, np.nan)])
        inputs = {name: history.real_input(name) for name in history.inputs}
        others = {name: inputs.pop(name) for name in OTHERS_PRICES if name in inputs}
        past = history.prices[None, : -LOOK_BACK_DAYS - 1 : -1]
        one_off = (past - without_one_offs(past))[0, 0]
        return cls(history, 1, actual, history.weekday, history.holiday, history.members, others, inputs, one_off)

    def later(self) -> list["Lead"]:
        """From the first lead, those of `history.later`."""
        history, later = self.history, self.history.later
        assert later is not None
        actual = np.vstack([self.actual, np.full((len(later), 24), np.nan)])
        holiday = np.append(self.holiday, later.holiday)
        begun = {name: np.logical_or.accumulate(~np.isnan(values))[:, None] for name, values in self.inputs.items()}
        inputs = {name: np.where(begun[name], expected_input(history, name), np.nan) for name in self.inputs}
        others = {name: later.inputs[name] for name in self.others_prices if name in later.inputs}

        def lead(step: int) -> Lead:
            rows = slice(step, step + len(self.actual))
            members, theirs, expected = (
                {name: days[:, step - 1] for name, days in each.items()} for each in (later.members, others, inputs)
            )
            calendar = (self.weekday + step) % 7, holiday[rows]
            return Lead(history, step + 1, actual[rows], *calendar, members, theirs, expected, self.one_off)

        return [lead(step) for step in range(1, len(later) + 1)]

    @property
    def day_off(self) -> Flags:
        """(n + 1,): a Saturday, a Sunday or a holiday."""
        return self.holiday | (self.weekday >= 5)

    def known_days(self, errors: Floats) -> Integers:
        """(n + 1,): how many rows of the (n + 1, 24) `errors` were known at each row."""
        counts = np.cumsum(np.isfinite(errors).all(axis=1))
        return np.concatenate([np.zeros(self.days_ahead, np.int64), counts])[: len(errors)]

    def so_far(self, values: Floats, half_life: float, prior_days: float = 0) -> Floats:
        """(n + 1, k): for each row, the fading mean of the (n + 1, k) `values` whose day had cleared by then."""
        return mean_so_far(values, half_life, self.days_ahead, prior_days)

    def usual_error(self, points: Floats, half_life: float) -> Floats:
        """(n + 1, 1): the fading mean absolute error of the (n + 1, 24) `points`, as known at each row."""
        sizes = np.abs(self.actual - points).mean(axis=1, keepdims=True)
        return self.so_far(sizes * telling_share(sizes), half_life)


def telling_share(sizes: Floats) -> Floats:
    """(n, 1) for the (n, 1) sizes of days' errors: 1, but less for a one-off, lest it set the scale for weeks."""
    cap = _ONE_OFF_ERROR * mean_so_far(sizes, _ONE_OFF_HALF_LIFE, delay=1)
    return np.divide(cap, sizes, out=np.ones_like(sizes), where=(sizes > cap) & (cap > 0))
