"""What may come instead of a point forecast, judged by its past out-of-sample errors at the same lead.

An error is taken to be a scale times a draw from one distribution: that of the past errors over their scales, skew
and tails included. A positive scale times ordered quantiles cannot cross, and the map of low prices keeps the order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.error_sizes import error_scales
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.interface import BAND_LEVELS, PEAK_HOURS, QUANTILE_LEVELS

ERROR_DAYS = 120
"""How many days of past forecasts are read, at most."""

MIN_ERROR_DAYS = 14

_WARM_UP_DAYS = 3
"""The first errors only start the running means."""

_OPTIMISM_DAYS = 1.0
"""Scales fit the n days that they were fitted on better than a new one, so quantiles widen by this over n."""

_TAILS_PER_LATER_DAY = 2.5
"""The errors of later days come in long spells, so their scale is less sure. That fattens the tails, by this over n."""

_DIGITS = 5
"""Significant in a day's quantiles, which is to the cent for prices below 1,000. They are most of a lake, and with
all their digits they take three times the room."""

_TINY = 1e-9

_CHANCE_MEDIAN = 1.6
"""In mean deviations over the root of the number of spells: about two standard errors of a median."""

_LOW_END_DAYS = 60
_LOW_END_LEVELS = np.linspace(0.01, 0.3, 20)
_LOW_END_SHARES = np.minimum(1, 2 * (1 - _LOW_END_LEVELS / _LOW_END_LEVELS[-1]))
"""The lowest 15 % of prices are mapped in full, and the map fades out up to 30 %."""

_FLOOR_ERROR_DAYS, _FLOOR_HEIGHT, _FLOOR_SHARE = 28, 0.5, 0.04
"""The map counts in full once this share of prices lies below so many of the last days' mean errors. Where prices
stay far above zero, it would add only noise."""

_DRAWS = (np.arange(_LOW_END_DAYS * 24 * 6) * (np.sqrt(5) - 1) / 2 % 1).reshape(_LOW_END_DAYS, 24, 6)
"""Levels that are spread evenly over any run of hours, by steps of the golden ratio."""

_CHANCE_INTERCEPT, _CHANCE_BY_ODDS, _CHANCE_BY_SHARE, _CHANCE_ON_DAY_OFF = 0.4, 0.72, 0.66, 0.7
"""A logistic regression of negative prices, fitted on nine zones in 2023 and 2024."""

_SHARE_HALF_LIFE, _LEAST_SHARE = 14, 0.01


@dataclass(frozen=True)
class Uncertainty:
    """Of the last of some rows of a lead. The others have cleared, and are its evidence."""

    lead: Lead
    rows: Integers
    points: Floats
    """(rows, 24)"""
    scales: Floats
    """(rows, 24): how large an error was expected in each hour, relative to the others."""
    errors: Floats
    """(rows - 1, 24)"""

    @cached_property
    def standard_errors(self) -> Floats:
        """The errors over their scales, ascending."""
        return self.centred(self.errors / self.scales[:-1])

    def quantiles(self) -> Floats:
        """(24, 99)"""
        spread = self.scales[-1][:, None] * self.next_draw(self.standard_errors, QUANTILE_LEVELS)
        quantiles = self.as_prices(self.points[-1][:, None] + spread)
        return quantiles.round(_DIGITS - int(np.ceil(np.log10(np.abs(quantiles).mean() + _TINY))))

    def next_draw(self, standard: Floats, levels: Floats) -> Floats:
        """The quantiles of the last row's error over its scale, from the ascending `standard` errors of the others."""
        quantiles = quantiles_of(standard, levels)
        into_the_tail = 1 - np.exp(-np.abs(quantiles) / (np.abs(standard).mean() + _TINY))
        return quantiles * (1 + self._fatter_tails * into_the_tail)

    @property
    def _fatter_tails(self) -> float:
        return _TAILS_PER_LATER_DAY * (self.lead.days_ahead - 1) / len(self.errors)

    def as_prices(self, quantiles: Floats) -> Floats:
        """Moves low quantiles to where low prices have been. Many markets stop at about zero, and errors do not."""
        expected, came = self._low_end
        return quantiles + np.interp(quantiles, expected, came - expected)

    @cached_property
    def _low_end(self) -> tuple[Floats, Floats]:
        """The low quantiles of all the recent days' distributions together, and what they are to become."""
        recent = slice(-_LOW_END_DAYS - 1, -1)
        actual = self.lead.actual[self.rows[recent]]
        standard = self.standard_errors[(_DRAWS[: len(actual)] * self.errors.size).astype(int)]
        points = actual - self.errors[-_LOW_END_DAYS:]
        draws = points[:, :, None] + self.scales[recent, :, None] * standard
        expected, came = (quantiles_of(np.sort(each, axis=None), _LOW_END_LEVELS) for each in (draws, actual))
        mapped = np.maximum.accumulate(expected + _LOW_END_SHARES * (came - expected))
        near_zero = np.mean(actual < _FLOOR_HEIGHT * np.abs(self.errors[-_FLOOR_ERROR_DAYS:]).mean())
        return expected, expected + min(near_zero / _FLOOR_SHARE, 1) * (mapped - expected)

    def negative_chance(self) -> Floats:
        """(24,): from the odds that the errors give, and from how often that hour was negative of late."""
        below = np.searchsorted(self.standard_errors, -self.points[-1] / self.scales[-1] / (1 + self._fatter_tails))
        odds = (below + 0.5) / (self.errors.size - below + 0.5)
        negative = np.where(np.isnan(self.lead.actual), np.nan, self.lead.actual < 0)
        share = self.lead.so_far(negative, _SHARE_HALF_LIFE, prior_days=1)[-1] + _LEAST_SHARE
        log_odds = _CHANCE_INTERCEPT + _CHANCE_BY_ODDS * np.log(odds) + _CHANCE_BY_SHARE * np.log(share)
        return 1 / (1 + np.exp(-log_odds - _CHANCE_ON_DAY_OFF * self.lead.day_off[-1]))

    def block_bands(self) -> Floats:
        """(2, 7): baseload and peak. Their errors are read off whole past days, in which hours partly cancel."""
        bands = []
        for hours in (slice(None), PEAK_HOURS):
            scales = self.scales[:, hours].mean(axis=1)
            standard = self.centred(self.errors[:, hours].mean(axis=1) / scales[:-1])
            bands.append(self.points[-1, hours].mean() + scales[-1] * self.next_draw(standard, BAND_LEVELS))
        return np.array(bands)

    def centred(self, standard: Floats) -> Floats:
        """Flat and ascending, without as much of their median as a few spells of weather would explain."""
        ascending = np.sort(standard, axis=None)
        median = quantiles_of(ascending, np.array([0.5]))
        spells = len(self.errors) / self.lead.days_ahead
        by_chance = _CHANCE_MEDIAN * np.abs(ascending - median).mean() / np.sqrt(spells)
        return ascending - np.clip(median, -by_chance, by_chance)


def quantiles_of(ascending: Floats, levels: Floats) -> Floats:
    """A new draw falls below the k-th of n values with the chance k / (n + 1)."""
    return np.interp(levels * (len(ascending) + 1) - 1, np.arange(len(ascending)), ascending)


def uncertainty(points: Floats, lead: Lead, factors: Floats | float = 1.0) -> Uncertainty | None:
    """Of the last of the (n + 1, 24) `points`, which are NaN where there was no forecast; None with too few errors.

    Each row's errors count times its one of the (n + 1, 1) `factors`.
    """
    errors = factors * (lead.actual - points)
    past = np.flatnonzero(np.isfinite(errors).all(axis=1) & (lead.known_days(errors) >= _WARM_UP_DAYS))
    if len(past) < MIN_ERROR_DAYS - _WARM_UP_DAYS:
        return None
    rows = np.append(past, len(points) - 1)
    scales = error_scales(points, errors, lead, rows)
    scales[-1] *= 1 + _OPTIMISM_DAYS / len(past)
    return Uncertainty(lead, rows, points[rows], scales, errors[past])
