"""What may come instead of a point forecast, judged by its past out-of-sample errors at the same lead.

An error is taken to be a scale times a draw from one distribution: that of the past errors over their scales, skew
and tails included. A positive scale times ordered quantiles cannot cross, and each later step keeps the order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.methods.ensemble.error_sizes import error_scales, error_tilts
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

_RETURN_LEVELS, _RETURN_PER_DAY = (0.65, 0.95), 0.5
"""A day that was taken for a one-off may yet return. Between these levels, the quantiles on its side go from having
none of its excess to having all. Each further day ahead keeps this share of that."""


@dataclass(frozen=True)
class Uncertainty:
    """Of the last of some rows of a lead. The others have cleared, and are its evidence."""

    lead: Lead
    rows: Integers
    points: Floats
    """(rows, 24)"""
    scales: Floats
    """(rows, 24): how large an error was expected in each hour, relative to the others."""
    tilts: Floats
    """(rows, 24): as `error_tilts`."""
    errors: Floats
    """(rows - 1, 24)"""

    @cached_property
    def standard_errors(self) -> Floats:
        """The errors over their scales, ascending."""
        return self._standardised(self.errors)

    @cached_property
    def unmapped_errors(self) -> Floats:
        """(rows - 1, 24): the errors that `as_prices` would have turned into those that came.

        Errors that a floor has already cut short would be cut twice, and the intervals would be too narrow.
        """
        expected, came = self._low_end
        return self.errors + np.interp(self.lead.actual[self.rows[:-1]], came, expected - came)

    def _standardised(self, errors: Floats) -> Floats:
        return self.centred(tilted(errors / self.scales[:-1], -self.tilts[:-1]))

    def quantiles(self) -> Floats:
        """(24, 99)"""
        draws = self.next_draw(self._standardised(self.unmapped_errors), QUANTILE_LEVELS)
        spread = self.scales[-1][:, None] * tilted(draws, self.tilts[-1][:, None])
        return rounded(self.as_prices(self.points[-1][:, None] + spread) + self.if_it_returns(QUANTILE_LEVELS))

    def if_it_returns(self, levels: Floats) -> Floats:
        """(24, levels): what the quantiles gain from the doubt whether the newest day was a one-off."""
        if not self.lead.one_off.any():
            return np.zeros((24, len(levels)))
        excess = _RETURN_PER_DAY ** (self.lead.days_ahead - 1) * self.lead.one_off[:, None]
        return excess * np.interp(np.where(excess > 0, levels, 1 - levels), _RETURN_LEVELS, (0, 1))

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
        draws = points[:, :, None] + self.scales[recent, :, None] * tilted(standard, self.tilts[recent, :, None])
        expected, came = (quantiles_of(np.sort(each, axis=None), _LOW_END_LEVELS) for each in (draws, actual))
        mapped = np.maximum.accumulate(expected + _LOW_END_SHARES * (came - expected))
        near_zero = np.mean(actual < _FLOOR_HEIGHT * np.abs(self.errors[-_FLOOR_ERROR_DAYS:]).mean())
        return expected, expected + min(near_zero / _FLOOR_SHARE, 1) * (mapped - expected)

    def negative_chance(self) -> Floats:
        """(24,): from the odds that the errors give, and from how often that hour was negative of late."""
        to_zero = tilted(-self.points[-1] / self.scales[-1], -self.tilts[-1])
        below = np.searchsorted(self.standard_errors, to_zero / (1 + self._fatter_tails))
        odds = (below + 0.5) / (self.errors.size - below + 0.5)
        negative = np.where(np.isnan(self.lead.actual), np.nan, self.lead.actual < 0)
        share = self.lead.so_far(negative, _SHARE_HALF_LIFE, prior_days=1)[-1] + _LEAST_SHARE
        log_odds = _CHANCE_INTERCEPT + _CHANCE_BY_ODDS * np.log(odds) + _CHANCE_BY_SHARE * np.log(share)
        chance = 1 / (1 + np.exp(-log_odds - _CHANCE_ON_DAY_OFF * self.lead.day_off[-1]))
        if_it_returns = np.mean(self.points[-1][:, None] + self.if_it_returns(QUANTILE_LEVELS) < 0, axis=1)
        return np.where(self.points[-1] > 0, np.maximum(chance, if_it_returns), chance)

    def block_bands(self) -> Floats:
        """(2, 7): baseload and peak. Their errors are read off whole past days, in which hours partly cancel."""
        bands, returning = [], self.if_it_returns(BAND_LEVELS)
        for hours in (slice(None), PEAK_HOURS):
            scales = self.scales[:, hours].mean(axis=1)
            standard = self.centred(self.errors[:, hours].mean(axis=1) / scales[:-1])
            spread = scales[-1] * self.next_draw(standard, BAND_LEVELS) + returning[hours].mean(axis=0)
            bands.append(self.points[-1, hours].mean() + spread)
        return np.array(bands)

    def centred(self, standard: Floats) -> Floats:
        """Flat and ascending, without as much of their median as a few spells of weather would explain."""
        ascending = np.sort(standard, axis=None)
        median = quantiles_of(ascending, np.array([0.5]))
        spells = len(self.errors) / self.lead.days_ahead
        by_chance = _CHANCE_MEDIAN * np.abs(ascending - median).mean() / np.sqrt(spells)
        return ascending - np.clip(median, -by_chance, by_chance)


def rounded(quantiles: Floats) -> Floats:
    return quantiles.round(_DIGITS - int(np.ceil(np.log10(np.abs(quantiles).mean() + _TINY))))


def tilted(errors: Floats, tilts: Floats) -> Floats:
    """Positive errors times e^tilt, and negative ones times e^-tilt. The opposite tilts undo it."""
    return errors * np.exp(np.sign(errors) * tilts)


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
    tilts = error_tilts(points[rows], scales, errors[past], lead.days_ahead)
    scales[-1] *= 1 + _OPTIMISM_DAYS / len(past)
    return Uncertainty(lead, rows, points[rows], scales, tilts, errors[past])
