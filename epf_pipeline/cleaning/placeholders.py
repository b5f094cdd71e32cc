"""Values that a source writes where it has none. Each delivery's day is judged by itself."""

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Flags, Integers
from epf_pipeline.cleaning.quality import Quality
from epf_pipeline.markets.market import Market

_SENTINELS = (-999.0, -9999.0, -99999.0, 99999.0, 999999.0)
_WRAPPED = 2**31 / 10_000
"""Just below this lands a small negative price that was stored in ten-thousandths without its sign."""
_ERROR_CODES = (-99, -99.9, -127, -128, -255, -32767, -32768, 32767, 65535, 2**31 - 1, -(2**31), 2**32 - 1)
"""What a device or a database writes on failure. They count only where one fills a whole day."""
_CODES_FOR_A_PRICE = (127, 255, 999, 999.9, 999.99, 9999, 9999.9, 9999.99)
_MOST_OF_A_DAY = 20 * 60
_FAR_FROM_ZERO = 20.0


def placeholder_reasons(rows: pd.DataFrame, series: str, market: Market) -> Integers:
    """A `Quality` for each row of one series: OBSERVED, or why its value is none.

    `rows` has `rank`, `day`, `start`, `minutes` and `value`.
    """
    values, zeros = rows["value"].to_numpy(), market.spec(series).zeros
    reasons = np.full(len(rows), Quality.OBSERVED, dtype=np.int64)
    zero = values == 0
    suspect = np.isin(values, _SENTINELS) | ((values > _WRAPPED - 600) & (values <= _WRAPPED + 0.01))
    is_price = market.spec(series).unit.endswith("/MWh")
    # Prices do stay at a floor or a cap for days, but no market has stayed at one negative price.
    coded = np.isin(values, _ERROR_CODES) | (is_price & ((values < 0) | np.isin(values, _CODES_FOR_A_PRICE)))
    if not (suspect.any() or coded.any() or (zero.any() and zeros != "real")):
        return reasons
    day = pd.factorize(rows["rank"].to_numpy() * 100_000 + rows["day"].to_numpy())[0]
    if suspect.any():
        # In a currency of small units these can be real, and then the rest of the day is of their size.
        level = pd.Series(np.where(suspect, np.nan, np.abs(values))).groupby(day).transform("median").to_numpy()
        impossible = (values < 0) & (zeros == "never")
        reasons[suspect & (impossible | ~(np.abs(values) < 5 * level))] = Quality.PLACEHOLDER
    if coded.any():
        first = values[np.unique(day, return_index=True)[1]]
        reasons[coded & _fills_its_day(values == first[day], day, rows)] = Quality.PLACEHOLDER
    if zeros == "never":
        reasons[zero] = Quality.PLACEHOLDER
    elif series == "price":
        reasons[_zeros_of_the_repeated_hour(rows, zero, day, market)] = Quality.PLACEHOLDER
    if zeros != "real":
        reasons[_fills_its_day(zero, day, rows)] = Quality.ALL_ZERO_DAY
    real_days = np.array(market.spec(series).real_days, "datetime64[D]").astype(np.int64)
    reasons[np.isin(rows["day"], real_days)] = Quality.OBSERVED
    return reasons


def _fills_its_day(marked: Flags, day: Integers, rows: pd.DataFrame) -> Flags:
    whole = (np.bincount(day, ~marked) == 0) & (np.bincount(day, rows["minutes"]) >= _MOST_OF_A_DAY)
    return np.asarray(whole[day])


def _zeros_of_the_repeated_hour(rows: pd.DataFrame, zero: Flags, day: Integers, market: Market) -> Flags:
    """Servers that stumble over the 25-hour day fill one pass with zeros, between ordinary prices."""
    starts, values = rows["start"].to_numpy(), rows["value"].to_numpy()
    candidates = np.flatnonzero(zero)
    before, at, after = (
        market.clock.wall_times(pd.to_datetime(starts[candidates] + shift, unit="s", utc=True))
        for shift in (-3600, 0, 3600)
    )
    found = np.zeros(len(rows), dtype=bool)
    for row in candidates[(before == at) | (at == after)]:
        hour = starts[row] // 3600
        own, around = ((day == day[row]) & (np.abs(starts // 3600 - hour) == distance) for distance in (0, 1))
        found[row] = zero[own].all() and around.any() and (np.abs(values[around]) >= _FAR_FROM_ZERO).all()
    return found
