"""Splits an hourly forecast into quarter-hours.

A quarter-hour's gap to its hour's price has two parts. One follows the ramp, which is the steps to the hours
before and after. The other belongs to the time of day: the sawtooth that hourly bids leave under a smooth load.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.quantiles import Uncertainty, quantiles_of
from epf_pipeline.methods.interface import BAND_LEVELS

SHAPE_DAYS = 28
"""How many days of quarter-hours are read, at most."""

_HALF_LIFE_DAYS = 10
_OTHER_DAY_TYPE = 0.3
"""The weight of working days in the sawtooth of a day off, and the other way round."""

_STRAIGHT_RAMP = np.outer([-0.5, 0.5], [-3 / 8, -1 / 8, 1 / 8, 3 / 8])
"""(2 steps, 4 quarters): a line through the hour, as steep as that between its neighbours."""


def split_hours(hourly: Floats, lead: Lead) -> Floats | None:
    """(96,) values that average to `hourly`, or None if the delivery day does not clear in quarter-hours."""
    history = lead.history
    if history.quarter_hours is None:
        return None
    past = history.quarter_hours[-SHAPE_DAYS:].reshape(-1, 24, 4)
    day_off = (history.holiday | (history.weekday >= 5))[-len(past) - 1 :]
    weights = 0.5 ** (np.arange(len(past))[::-1] / _HALF_LIFE_DAYS)
    weights *= np.where(day_off[:-1] == lead.day_off[-1], 1, _OTHER_DAY_TYPE)
    # Some operators repeat each hourly price four times for the days before the change-over.
    usable = np.isfinite(past).all(axis=(1, 2)) & (past != past[:, :, :1]).any(axis=(1, 2))
    ramp, sawtooth = _fit_shape(past[usable], weights[usable]) if usable.any() else (_STRAIGHT_RAMP, np.zeros((24, 4)))
    return (hourly[:, None] + _steps(hourly) @ ramp + sawtooth).ravel()


def quarter_hour_bands(quarters: Floats, doubt: Uncertainty) -> Floats:
    """(96, 7): the hour's intervals, around each of its quarter-hours."""
    return quarters[:, None] + doubt.scale.repeat(4)[:, None] * quantiles_of(doubt.standard_errors, BAND_LEVELS)


def _fit_shape(past: Floats, day_weights: Floats) -> tuple[Floats, Floats]:
    """The (2, 4) ramp and (24, 4) sawtooth of (days, 24, 4) prices, fitted in turn, with Huber's weights on hours.

    The ramp shrinks to a straight line, and the sawtooth to nothing. Each row of both sums to zero.
    """
    hourly = past.mean(axis=2)
    gaps, steps = past - hourly[:, :, None], _steps(hourly)
    sawtooth, trust = np.zeros((24, 4)), np.ones_like(hourly)
    for _ in range(3):
        gram = np.einsum("dh,dhi,dhj->ij", trust, steps, steps)
        one_day = gram.trace() / (2 * len(past)) + 1e-9
        moments = np.einsum("dh,dhi,dhq->iq", trust, steps, gaps - sawtooth)
        ramp = np.linalg.solve(gram + one_day * np.eye(2), moments + one_day * _STRAIGHT_RAMP)

        rest, weights = gaps - steps @ ramp, (day_weights[:, None] * trust)[:, :, None]
        sawtooth = (weights * rest).sum(axis=0) / (weights.sum(axis=0) + 1)
        misfit = np.abs(rest - sawtooth).mean(axis=2)
        typical = max(float(np.median(misfit)), 0.1 * misfit.mean(), 1e-9)
        trust = typical / np.maximum(misfit, typical)
    return ramp, sawtooth


def _steps(hourly: Floats) -> Floats:
    """(..., 24, 2): the previous and the next hour's price less this hour's; zero across midnight."""
    padded = np.concatenate([hourly[..., :1], hourly, hourly[..., -1:]], axis=-1)
    return np.stack([padded[..., :-2] - hourly, padded[..., 2:] - hourly], axis=-1)
