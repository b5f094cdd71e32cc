"""Intervals for quarter-hours. A quarter-hour's error is that of its hour, plus that of its gap to the hour.

The sizes of the two add in quadrature, and the distribution is that of past sums over their sizes. A day from before
the quarter-hours began borrows a later day's errors of the gaps, so all the hourly errors serve from the first week.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.ensemble.quantiles import Uncertainty, tilted
from epf_pipeline.methods.ensemble.quarter_hours import SAWTOOTH_HALF_LIFE, QuarterShape
from epf_pipeline.methods.interface import BAND_LEVELS

_SIZE_HALF_LIFE = 14

_PRIOR_SHARE, _PRIOR_DAYS = 0.4, 2
"""Until there are quarter-hours, the error of a gap is taken to be this share of its hour's usual error."""

_FOLLOWS_HOUR = 0.5
"""The size of a gap's error grows with that of its hour's, to this power."""

_TINY = 1e-9


def quarter_hour_bands(shape: QuarterShape, doubt: Uncertainty) -> Floats:
    """(96, 7)"""
    unit = np.abs(doubt.standard_errors).mean() + _TINY
    hour_sizes = (unit * doubt.scales).repeat(4, axis=1)
    # The gaps' errors are measured in this unit, so that they follow a market from calm weeks into wild ones.
    gap_unit = hour_sizes**_FOLLOWS_HOUR * hour_sizes.mean() ** (1 - _FOLLOWS_HOUR)
    gap_errors = _gap_errors(shape, doubt) / gap_unit[:-1]
    known = np.flatnonzero(np.isfinite(gap_errors).all(axis=1))

    weights = np.exp2((doubt.rows[known] - doubt.rows[-2]) / _SIZE_HALF_LIFE)
    share = (weights @ np.abs(gap_errors[known]) + _PRIOR_DAYS * _PRIOR_SHARE) / (weights.sum() + _PRIOR_DAYS)
    sizes = np.hypot(hour_sizes, share * gap_unit)
    tilts = doubt.tilts.repeat(4, axis=1)
    if len(known):
        borrowed = np.resize(known[::-1], len(gap_errors))
        borrowed[known] = known
        errors = doubt.unmapped_errors.repeat(4, axis=1) + gap_errors[borrowed] * gap_unit[:-1]
        standard = doubt.centred(tilted(errors / sizes[:-1], -tilts[:-1]))
    else:
        standard = doubt.standard_errors / unit
    quarters = shape.split(doubt.points[-1], doubt.lead)
    spread = sizes[-1][:, None] * tilted(doubt.next_draw(standard, BAND_LEVELS), tilts[-1][:, None])
    return doubt.as_prices(quarters[:, None] + spread) + doubt.if_it_returns(BAND_LEVELS).repeat(4, axis=0)


def _gap_errors(shape: QuarterShape, doubt: Uncertainty) -> Floats:
    """(rows - 1, 96), NaN without quarter-hours: what the ramps and the sawtooth of earlier days left of the gaps."""
    lead, past = doubt.lead, doubt.rows[:-1]
    rest = np.full((len(lead.actual), 96), np.nan)
    gaps = shape.gaps[past + lead.days_ahead - 1]
    rest[past] = (gaps - shape.along_ramps(doubt.points[:-1], lead, past)).reshape(-1, 96)
    return (rest - lead.so_far(rest, SAWTOOTH_HALF_LIFE, prior_days=1))[past]
