"""Checks each day of an input against the input's own earlier days, so that a source's slip reaches no forecast.

The limits were chosen on the operators' load, wind and solar forecasts of 19 European zones in 2022 and 2023.
"""

import math
from collections import deque
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from statistics import median
from typing import Self

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.markets.series import KNOWN_SERIES, LOADS, OTHERS_PRICES

WORKING_DAY, SATURDAY, DAY_OFF = range(3)

_LOAD_FACTOR = 1.4
"""How far a load's daily mean may lie from the expected one. It is just under the root of 2, so that no day can pass
both as it is and halved or doubled."""
_RESTLESS = 0.25
"""A load whose median day misses by more, as one plant's may, has no level to be held to."""
_FLAT_LOAD = 0.1
"""A load is flat if its range is less than this share of the usual. Other inputs are flat if they have none."""
_LEAST_SIZE = {"°C": 20.0, "K": 25.0, "%": 25.0, "m/s": 15.0, "W/m²": 350.0}
"""Weather is taken to have reached these already, so that the first storm or frost of a young series passes."""
_DAYS_TO_LEARN = 28
"""Before an input has so many days, its extremes say too little."""
_RECENT_DAYS, _FEWEST_RECENT = 14, 3
"""A day is judged only if so many of the days before it passed. A change that lasts thus becomes the new normal."""


class Flaw(StrEnum):
    """Why values that were delivered are not read."""

    TOO_LOW = "too_low"
    TOO_HIGH = "too_high"
    FLAT = "flat"
    PLACEHOLDER = "placeholder"
    """Found by the cleaning, and not here."""


@dataclass(frozen=True)
class Findings:
    flaws: dict[int, Flaw]
    """By row."""
    limits: Floats
    """(rows, 2): the lowest and the highest value that would have been believed on each row."""

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls({}, np.tile([-np.inf, np.inf], (rows, 1)))

    def believed(self, later: Floats) -> Floats:
        """The (rows, days, 24) issues for later days, without those that are out of bounds or came with a flaw."""
        low, high = self.limits.T[:, :, None, None]
        wrong = ((later < low) | (later > high)).any(axis=2, keepdims=True)
        wrong[list(self.flaws)] = True
        return np.where(wrong, np.nan, later)


def set_aside(market: Market, name: str, grid: Floats, first: date) -> Findings:
    """Empties the implausible days of an input's grid. The target is never doubted: its extremes are the news."""
    spec, days = market.spec(name), np.datetime64(first) + np.arange(len(grid))
    if name == market.target or not spec.check:
        return Findings.none(len(grid))
    weekdays = (first.weekday() + np.arange(len(grid))) % 7
    off = (weekdays == 6) | holiday_flags(market.holidays, first, days[-1].item())
    kinds = np.select([off, weekdays == 5], [DAY_OFF, SATURDAY], WORKING_DAY)
    findings = _Check.of(market, name)(grid, kinds, np.isin(days, np.array(spec.real_days, days.dtype)))
    grid[list(findings.flaws)] = np.nan
    return findings


@dataclass(frozen=True)
class _Check:
    is_load: bool
    is_positive: bool
    reach: float
    """How many times as far as ever before an hour may go."""
    least_size: float

    @classmethod
    def of(cls, market: Market, name: str) -> Self:
        spec = market.spec(name)
        # A series of the user's may be one of rare events, such as outages. Only a slip of the unit is certain there.
        reach = 2.5 if name in LOADS else 4 if name in KNOWN_SERIES else 50
        least_size = market.plausible_range[1] if name in OTHERS_PRICES else _LEAST_SIZE.get(spec.unit, 0)
        return cls(name in LOADS, spec.zeros == "never", reach, least_size)

    def __call__(self, grid: Floats, kinds: Integers, trusted: Flags) -> Findings:
        """`grid` is (rows, 24) with NaN for gaps, and `kinds` has each row's kind of day. `trusted` rows pass."""
        lows, highs = np.fmin.reduce(grid, axis=1).tolist(), np.fmax.reduce(grid, axis=1).tolist()
        means, flat = grid.mean(axis=1).tolist(), self._flat(grid)
        findings = Findings.none(len(grid))
        passed: list[int] = []
        lowest, highest, level = math.inf, -math.inf, _LoadLevel()
        for row in np.flatnonzero(np.isfinite(lows)).tolist():
            if len(passed) >= _FEWEST_RECENT and row - passed[-_FEWEST_RECENT] > _RECENT_DAYS:
                passed, lowest, highest, level = [], math.inf, -math.inf, _LoadLevel()
            low, high = self._limits(lowest, highest) if len(passed) >= _DAYS_TO_LEARN else (-math.inf, math.inf)
            findings.limits[row] = low, high
            has_level = self.is_load and means[row] > 0
            surprise = level.surprise(means[row], kinds[row]) if has_level else 0
            if trusted[row]:
                pass
            elif lows[row] < low or surprise < -1:
                findings.flaws[row] = Flaw.TOO_LOW
            elif highs[row] > high or surprise > 1:
                findings.flaws[row] = Flaw.TOO_HIGH
            elif flat[row]:
                findings.flaws[row] = Flaw.FLAT
            if row not in findings.flaws:
                passed.append(row)
                lowest, highest = min(lowest, lows[row]), max(highest, highs[row])
                if has_level:
                    level.add(means[row], kinds[row])
        return findings

    def _limits(self, lowest: float, highest: float) -> tuple[float, float]:
        size = max(-lowest, highest, self.least_size)
        if size == 0:
            return -math.inf, math.inf
        return lowest / self.reach if self.is_positive and lowest > 0 else -self.reach * size, self.reach * size

    def _flat(self, grid: Floats) -> Flags:
        """Days without a course, in a series that has had one on nearly every day. Weather and prices can be still."""
        ranges = pd.Series(np.ptp(grid, axis=1))
        usual = ranges.shift().rolling(365, min_periods=7).quantile(0.2)
        flat = (usual > 0) & (ranges <= _FLAT_LOAD * self.is_load * usual)
        return np.asarray(flat) & (grid[:, 0] != 0) & (self.least_size == 0)


class _LoadLevel:
    """The median of the last seven daily means, each as if of a working day, and what share other days have of it."""

    def __init__(self) -> None:
        self.means: deque[float] = deque(maxlen=7)
        self.shares: dict[int, deque[float]] = {kind: deque(maxlen=8) for kind in (SATURDAY, DAY_OFF)}
        self.misses: deque[float] = deque(maxlen=56)

    def surprise(self, mean: float, kind: int) -> float:
        """How far a day's mean is from the expected one, where ±1 is the limit; 0 in the first week."""
        if not self.means:
            return 0
        miss = math.log(mean / (median(self.means) * self._share(kind)))
        is_steady = len(self.misses) >= 7 and median(self.misses) < _RESTLESS
        self.misses.append(abs(miss))
        return miss / math.log(_LOAD_FACTOR) if is_steady else 0

    def add(self, mean: float, kind: int) -> None:
        if kind != WORKING_DAY and self.means:
            self.shares[kind].append(mean / median(self.means))
        self.means.append(mean / self._share(kind))

    def _share(self, kind: int) -> float:
        return median(self.shares.get(kind) or [1.0])
