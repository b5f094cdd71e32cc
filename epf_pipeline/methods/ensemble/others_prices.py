"""The ensemble's last stage: an earlier auction's result, or someone else's forecast of the same prices.

The forecast first moves towards that series, as far as its record deserves. Then it sheds the series' own noise,
which in a thin auction is considerable: hours that jump against their neighbours, a step at midnight, and prices
just beside zero or beside another level at which the supply curve is flat.

The constants were chosen with EXAA's prices on DE-LU in 2023, and with poorer and useless series beside them.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.ensemble.correction import corrected
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.plateaus import Plateaus

_OFFSET_HALF_LIFE, _GAIN_HALF_LIFE, _PLATEAU_HALF_LIFE = 20, 30, 7

_OFFSET_CAP = 3
"""A miss counts towards the series' offset as at most so many times its median miss."""

_BLEND_PRIOR_DAYS = np.array([0.01, 0.5, 20])
"""Each slope starts at zero. The series' share is learned at once, its scale soon, and its hourly offsets slowly."""

_NOISE_PRIOR, _NOISE_PRIOR_DAYS = np.full(4, 0.3), np.full(4, 20.0)

_BLEND_GAINS, _NOISE_GAINS = (-0.01, 0.04), (0.0, 0.33)
"""Each step sets in between these shares of the error that the blend has saved, so a useless series does no harm."""

_OWN_GAINS = (-0.02, 0.0)
"""The second step is dropped between these shares of the error that it has saved itself: not every series is noisy."""

_CARRIED_PER_DAY, _CARRIED_INTO_NIGHT = 0.7, 0.5
_EVENING = slice(20, 24)
_FADE_FROM_MIDNIGHT = np.exp(-np.arange(24) / 3)
_TINY = 1e-9


def with_others_prices(points: Floats, theirs: Floats, lead: Lead) -> tuple[Floats, Floats]:
    """(n + 1, 24) forecasts from `points` and `theirs`, and an (n + 1, 1) factor for each row's errors.

    Where `theirs` is NaN the points stay, and the factor makes their errors as small as those of the other rows.
    """
    blend = _blended(points, theirs, lead)
    size = lead.usual_error(blend, _GAIN_HALF_LIFE) + _TINY
    ratio = size / (lead.usual_error(np.where(np.isnan(blend), np.nan, points), _GAIN_HALF_LIFE) + _TINY)
    better = points + np.interp(1 - ratio, _BLEND_GAINS, (0, 1)) * (blend - points)
    denoised = blend + np.interp(1 - ratio, _NOISE_GAINS, (0, 1)) * (_denoised(blend, points, size, lead) - blend)
    better += np.interp(1 - lead.usual_error(denoised, _GAIN_HALF_LIFE) / size, _OWN_GAINS, (0, 1)) * (denoised - blend)
    absent = np.isnan(better).any(axis=1, keepdims=True)
    return np.where(absent, points, better), np.where(absent, min(ratio[-1, 0], 1), 1)


def carried_over(moved: Floats, days_ahead: int) -> Floats:
    """What a later day gains from the (n + 1, 24) amounts by which the first day `moved`. Its evening tells most."""
    carried = _CARRIED_PER_DAY ** (days_ahead - 1) * moved[:, _EVENING].mean(axis=1, keepdims=True)
    return carried + _CARRIED_INTO_NIGHT * moved[:, -1:] * _FADE_FROM_MIDNIGHT if days_ahead == 2 else carried


def _blended(points: Floats, theirs: Floats, lead: Lead) -> Floats:
    """NaN on the series' first days too, until it has a record."""
    misses = lead.actual - theirs
    cap = _OFFSET_CAP * np.nanmedian(np.abs(misses)) if np.isfinite(misses).any() else 0
    offsets = lead.so_far(np.clip(misses, -cap, cap), _OFFSET_HALF_LIFE)
    offset = offsets.mean(axis=1, keepdims=True)
    level = lead.so_far(theirs.mean(axis=1, keepdims=True), _OFFSET_HALF_LIFE)
    towards = np.where(lead.known_days(misses)[:, None] > 0, theirs + offset - points, np.nan)
    return corrected(points, lead, [towards, theirs - level, offsets - offset], np.zeros(3), _BLEND_PRIOR_DAYS)


def _denoised(blend: Floats, points: Floats, size: Floats, lead: Lead) -> Floats:
    moved = np.pad(blend - points, [(0, 0), (1, 1)], mode="edge")
    last_hour = np.append(np.nan, lead.actual[:-1, -1]) if lead.days_ahead == 1 else np.nan
    towards_neighbours = (moved[:, :-2] + moved[:, 2:]) / 2 - moved[:, 1:-1]
    towards_midnight = np.nan_to_num(last_hour - blend[:, 0])[:, None] * _FADE_FROM_MIDNIGHT
    towards_zero = -blend * np.exp(-((blend / (2 * size)) ** 2))
    towards_plateaus = Plateaus(lead, size[-1, 0], _PLATEAU_HALF_LIFE).pull(blend)
    columns = [towards_neighbours, towards_midnight, towards_zero, towards_plateaus]
    return corrected(blend, lead, columns, _NOISE_PRIOR, _NOISE_PRIOR_DAYS)
