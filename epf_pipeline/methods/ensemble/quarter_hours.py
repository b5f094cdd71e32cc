"""Splits an hourly forecast into quarter-hours.

A quarter-hour's gap to its hour's price has two parts. One follows the ramps, which are the steps of the price, and of
each input, to the hours before and after. The other belongs to the time of day: the sawtooth that hourly bids leave
under a smooth load.
"""

from typing import Self

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.lead import Lead

SHAPE_DAYS = 28
"""How many days of quarter-hours are read, at most."""

SAWTOOTH_HALF_LIFE = 10

_OTHER_DAY_TYPE = 0.3
"""The weight of working days in the sawtooth of a day off, and the other way round."""

_ROUNDS = 3

_INPUT_PRIOR_DAYS = 3
"""Days of evidence that an input's ramp does not matter. The price's own prior counts as one day."""

_STRAIGHT_RAMP = np.outer([-0.5, 0.5], [-3 / 8, -1 / 8, 1 / 8, 3 / 8])
"""(2 steps, 4 quarters): a line through the hour, as steep as that between its neighbours."""


class QuarterShape:
    """Learned from the last weeks, once for working days and once for days off."""

    def __init__(self, first: Lead, quarter_hours: Floats) -> None:
        """`quarter_hours` is (n, 96), NaN where unknown."""
        prices = quarter_hours.reshape(-1, 24, 4)
        hourly = prices.mean(axis=2)
        # Some operators repeat each hourly price four times for the days before the change-over.
        usable = np.isfinite(hourly).all(axis=1) & (prices != prices[:, :, :1]).any(axis=(1, 2))
        self.gaps = np.where(usable[:, None, None], prices - hourly[:, :, None], np.nan)
        """(n, 24, 4)"""
        ages = np.arange(len(prices))[::-1]
        self._rows = np.flatnonzero(usable & (ages < SHAPE_DAYS))
        self._steps = _steps(hourly[self._rows], first, self._rows)
        self._recency = 0.5 ** (ages[self._rows] / SAWTOOTH_HALF_LIFE)
        self._day_off = first.day_off[self._rows]
        self._fits: dict[bool, tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, first: Lead) -> Self | None:
        """None if the delivery day does not clear in quarter-hours."""
        return None if first.history.quarter_hours is None else cls(first, first.history.quarter_hours)

    def split(self, hourly: Floats, lead: Lead) -> Floats:
        """(96,) values of the lead's last day, which average to the (24,) `hourly`."""
        ramps = self.along_ramps(hourly[None], lead, np.array([-1]))[0]
        return (hourly[:, None] + ramps + self._fit(lead)[1]).ravel()

    def along_ramps(self, hourly: Floats, lead: Lead, rows: Integers) -> Floats:
        """(rows, 24, 4): the part of the gaps that follows the ramps, for the (rows, 24) prices of a lead's rows."""
        return _steps(hourly, lead, rows) @ self._fit(lead)[0]

    def _fit(self, lead: Lead) -> tuple[Floats, Floats]:
        day_off = bool(lead.day_off[-1])
        if day_off not in self._fits:
            weights = self._recency * np.where(self._day_off == day_off, 1, _OTHER_DAY_TYPE)
            self._fits[day_off] = _fit_shape(self.gaps[self._rows], self._steps, weights)
        return self._fits[day_off]


def _fit_shape(gaps: Floats, steps: Floats, day_weights: Floats) -> tuple[Floats, Floats]:
    """The (k, 4) ramp and (24, 4) sawtooth of (days, 24, 4) gaps, fitted in turn, with Huber's weights on hours.

    The price's ramp shrinks to a straight line, and all else to nothing. Each row of both sums to zero.
    """
    prior = np.vstack([_STRAIGHT_RAMP, np.zeros((steps.shape[2] - 2, 4))])
    ramp, sawtooth, trust = prior, np.zeros((24, 4)), np.ones(gaps.shape[:2])
    prior_days = np.where(np.arange(len(prior)) < 2, 1, _INPUT_PRIOR_DAYS)
    for _ in range(_ROUNDS if len(gaps) else 0):
        weighted = (trust[:, :, None] * steps).reshape(-1, len(prior)).T
        gram = weighted @ steps.reshape(-1, len(prior))
        one_day = gram.diagonal().reshape(-1, 2).mean(axis=1).repeat(2) / len(gaps) + 1e-9
        ridge = np.diag(prior_days * one_day)
        ramp = np.linalg.solve(gram + ridge, weighted @ (gaps - sawtooth).reshape(-1, 4) + ridge @ prior)

        rest, weights = gaps - steps @ ramp, (day_weights[:, None] * trust)[:, :, None]
        sawtooth = (weights * rest).sum(axis=0) / (weights.sum(axis=0) + 1)
        misfit = np.abs(rest - sawtooth).mean(axis=2)
        typical = max(float(np.median(misfit)), 0.1 * misfit.mean(), 1e-9)
        trust = typical / np.maximum(misfit, typical)
    return ramp, sawtooth


def _steps(hourly: Floats, lead: Lead, rows: Integers) -> Floats:
    """(rows, 24, k): the previous and the next hour less this one, of the price and then of each input.

    They are zero across midnight, and where an input is unknown.
    """
    series = np.stack([hourly, *(values[rows] for values in lead.inputs.values())], axis=2)
    padded = np.concatenate([series[:, :1], series, series[:, -1:]], axis=1)
    steps = np.stack([padded[:, :-2] - series, padded[:, 2:] - series], axis=3)
    return np.nan_to_num(steps.reshape(len(rows), 24, 2 * series.shape[2]))
