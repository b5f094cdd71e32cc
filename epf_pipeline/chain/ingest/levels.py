"""Checks prices and wind that came without a unit against the market's own, or against what they usually are.

A level alone never refuses a few days: markets do fall to nearly nothing for weeks. That takes a second sign.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.errors import InputError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.units import per_euro, small_unit
from epf_pipeline.sources.interface import Curve
from epf_pipeline.sources.weather.ranges import is_too_windy
from epf_pipeline.wording import argument

_USUAL_EUROS = 60.0
_NEAREST_DAYS = 28
_FAR_BELOW = 5
"""Cents are a tenth. Half of that leaves room for a market that has moved in between."""
_LOW_EUROS = 15.0
_LONG_DAYS = 90
_LOWEST_SEASON_EUROS = 12.0
"""From 2022 to 2025 the cheapest 90 days outside Norway and Sweden averaged 18 EUR/MWh."""
_LOWEST_PEAK_EUROS = 1.0
"""In those years no zone went a week without a price above 1.5 EUR/MWh."""
_HYDRO_ZONES = ("no", "se")
_FEWEST_VALUES = 12
_MOST_OF_A_DAY = 20 * 60
_TICK = 0.01
"""Auctions clear in hundredths per MWh. Prices per kWh therefore have more decimals."""
_TICK_OF_A_MEAN = _TICK / 4
_ROUNDING = 0.00051
"""The mean of four quarter-hours is often cut to three decimals."""
_NEARLY_ALL = 0.95
_WITH_TAX, _WITH_ROUNDING = 1.3, 1.03
_OTHER_CURRENCY = "Prices in another currency need a market of their own, made with --currency."


@dataclass(frozen=True)
class _Day:
    mean: float
    """Of the absolute values."""
    minutes: float
    in_ticks: bool


@dataclass
class Levels:
    """The prices that a market has, day by day, including those of files that are accepted on the way."""

    lake: Lake
    market: Market
    _accepted: dict[int, _Day] = field(default_factory=dict)

    def check(self, curve: Curve) -> str | None:
        """Raises where another unit is all but certain, and returns a warning where it is likely."""
        unit, mean, hours = self.market.spec(curve.series).unit, curve.values.mean(), curve.minutes.sum() / 60
        if unit == "m/s" and curve.unit_assumed and is_too_windy(mean, hours):
            return (
                f"'{curve.series}' has no unit, and its mean of {mean:.1f} is too high for m/s, as which it was "
                f"stored. If it is in km/h, import it again with --unit {argument(f'{curve.series}=km/h')}."
            )
        if not unit.endswith("/MWh"):
            return None
        days = self._days(pd.DatetimeIndex(curve.starts, tz="UTC"), curve.values, curve.minutes)
        judged = curve.unit_assumed and np.count_nonzero(curve.values) >= _FEWEST_VALUES
        warning = self._judge(curve, days) if judged else None
        if curve.series == "price" and warning is None:
            self._accepted |= days
        return warning

    @cached_property
    def _stored(self) -> dict[int, _Day]:
        prices = by_series(read_observations(self.lake, self.market.name), observed_only=True).get("price")
        return {} if prices is None else self._days(prices.index, prices.to_numpy(), np.full(len(prices), 60))

    def _judge(self, curve: Curve, days: dict[int, _Day]) -> str | None:
        known, unit = self._stored | self._accepted, self.market.spec(curve.series).unit
        usual = _USUAL_EUROS * (per_euro(self.market.currency) or np.nan)
        near = {day: known[day] for day in _nearest(known, days)}
        level = _mean(days, _nearest(days, near) if near else days)
        reference = _mean(near, near) if near else usual
        if not level or not reference > 0:
            return None
        opening = f"'{curve.series}' has no unit, and its mean of {level:,.4g} is far "
        compared = f"the {reference:,.4g} {unit} of " + ("the market's nearest days" if near else "a usual market")
        if level > 4 * _FAR_BELOW * reference and level > _FAR_BELOW * usual:
            return f"{opening}above {compared}. Check its column, its currency and its unit."
        cents = small_unit(self.market.currency)
        # Between the two, the decimals tell: cents per kWh have three at most.
        in_cents = reference < (100 if _in_ticks(curve.values * 10) else 30) * level
        factor = 10 if cents and in_cents else 1000
        fitting = f"{cents if factor == 10 else self.market.currency}/kWh"
        flag = "--unit " + argument(fitting if curve.series == self.market.target else f"{curve.series}={fitting}")
        ratio = _ratio_on_shared_days(days, near)
        mend = f"If it is in {fitting}, import it again with {flag}. {_OTHER_CURRENCY}"
        if not self._unit_explains(factor, ratio, reference / level):
            mend = f"No unit explains that, so check its currency. {_OTHER_CURRENCY}"
        # Value-added tax may be in one and not in the other.
        same_prices = ratio is not None and 1 / _WITH_TAX < ratio / factor < _WITH_TAX
        if same_prices or self._is_certain(curve, days, near, factor):
            raise InputError(
                f"{opening}below {compared}. If the prices are right as they are, put {unit} into their header or "
                f"state it as their unit. {mend}"
            )
        if self._is_likely(curve, level, reference, bool(near)):
            return f"{opening}below {compared}. It was stored as {unit}. {mend}"
        return None

    def _unit_explains(self, factor: int, on_shared_days: float | None, of_levels: float) -> bool:
        """On the same days, cents are a tenth exactly, or more with tax. Euros in a market of crowns are not."""
        if on_shared_days is not None:
            return 1 / _WITH_TAX < on_shared_days / factor < _WITH_ROUNDING
        rate = per_euro(self.market.currency) or 1
        return bool(rate == 1 or abs(np.log(of_levels / factor)) < abs(np.log(of_levels / rate)) + np.log(_WITH_TAX))

    def _is_certain(self, curve: Curve, days: dict[int, _Day], near: dict[int, _Day], factor: int) -> bool:
        euros = np.abs(curve.values) / (per_euro(self.market.currency) or np.nan)
        finer_than_ticks = _only_fits_ticks_times(factor, curve.values)
        if factor == 1000:
            return bool(euros.max() < _LOWEST_PEAK_EUROS and (finer_than_ticks or len(days) > _NEAREST_DAYS))
        if near:
            far_below = _mean(near, near) > _FAR_BELOW * _mean(days, days)
            return far_below and finer_than_ticks and all(day.in_ticks for day in near.values())
        never_stays_low = "entsoe" in self.market.zones and not self.market.name.startswith(_HYDRO_ZONES)
        return never_stays_low and len(days) >= _LONG_DAYS and bool(euros.mean() < _LOWEST_SEASON_EUROS)

    def _is_likely(self, curve: Curve, level: float, reference: float, has_history: bool) -> bool:
        peak = np.quantile(np.abs(curve.values), 0.98)
        if has_history:
            return bool(reference > _FAR_BELOW * level and reference > 2 * peak)
        euro = reference / _USUAL_EUROS
        low = level < _LOW_EUROS * euro and peak < 3 * _LOW_EUROS * euro
        in_cents = low and not self.market.name.startswith(_HYDRO_ZONES)
        in_cents = in_cents or (level < reference and _only_fits_ticks_times(10, curve.values))
        return bool(in_cents or peak < _LOWEST_PEAK_EUROS * euro)

    def _days(self, starts: pd.DatetimeIndex, values: Floats, minutes: Integers) -> dict[int, _Day]:
        day, position = np.unique(self.market.clock.delivery_days(starts).astype(np.int64), return_inverse=True)
        counts = np.bincount(position)
        means, ticks = (np.bincount(position, weights) / counts for weights in (np.abs(values), _on_a_tick(values)))
        found = map(_Day, means.tolist(), np.bincount(position, minutes).tolist(), (ticks > _NEARLY_ALL).tolist())
        return dict(zip(day.tolist(), found, strict=True))


def _ratio_on_shared_days(days: dict[int, _Day], known: dict[int, _Day]) -> float | None:
    shared = [day for day in days if day in known and min(days[day].minutes, known[day].minutes) >= _MOST_OF_A_DAY]
    ratios = [known[day].mean / days[day].mean for day in shared if days[day].mean]
    return float(np.median(ratios)) if ratios else None


def _on_a_tick(values: Floats, tick: float = _TICK_OF_A_MEAN) -> Floats:
    return np.asarray(np.abs(values - tick * np.round(values / tick)) <= _ROUNDING, dtype=float)


def _in_ticks(values: Floats, tick: float = _TICK_OF_A_MEAN) -> bool:
    return bool(_on_a_tick(values, tick).mean() > _NEARLY_ALL)


def _only_fits_ticks_times(factor: int, values: Floats) -> bool:
    return not _in_ticks(values) and _in_ticks(values * factor, _TICK)


def _nearest(days: dict[int, _Day], to: Collection[int]) -> list[int]:
    """Those of `days` that lie nearest to the span of `to`."""
    at = np.fromiter(days, dtype=np.int64)
    distance = np.maximum(0, np.maximum(min(to) - at, at - max(to)))
    return list(map(int, at[np.argsort(distance, kind="stable")[:_NEAREST_DAYS]]))


def _mean(days: dict[int, _Day], which: Collection[int]) -> float:
    return float(np.average([days[day].mean for day in which], weights=[days[day].minutes for day in which]))
