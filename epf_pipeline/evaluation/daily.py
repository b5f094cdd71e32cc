"""The scores of each delivery day, for all days at once."""

import hashlib

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.evaluation.scores import ratio, symmetric_errors
from epf_pipeline.markets.market import Battery

_MOST_QUARTER_HOURS = 100


def by_day(frame: pd.DataFrame, *columns: str) -> tuple[pd.Index, list[Floats]]:
    """The delivery days of a frame of hours in time order, and each column as (days, hours), padded with NaN."""
    row, days = pd.factorize(frame["delivery_day"])
    position = frame.groupby(row).cumcount().to_numpy(int)
    grids = np.full((len(columns), len(days), position.max(initial=0) + 1), np.nan)
    grids[:, row, position] = frame[list(columns)].to_numpy(float, na_value=np.nan).T
    return days, list(grids)


def daily_scores(frame: pd.DataFrame, battery: Battery | None, minutes: int = 60) -> pd.DataFrame:
    """A row for each day that has an actual value.

    `frame` has a row per real period, in time order: `delivery_day`, `forecast`, `actual` (NaN if unknown) and
    `reference` (the `naive_week` forecast, NaN if none). `smape`, `mape`, `daily_mape` and `nmae` are in %, and
    `battery_share` is a fraction of 1. The battery is valued only on days whose hours are all known.
    """
    days, grids = by_day(frame.assign(exists=1.0), "exists", "actual", "forecast", "reference")
    known = ~np.isnan(grids[1] + grids[2])
    scored = known.any(axis=1)
    known, hours = known[scored], known[scored].sum(axis=1)
    exists, actual, forecast, reference = (grid[scored] for grid in grids)

    def mean(values: Floats) -> Floats:
        return np.where(known, values, 0).sum(axis=1) / hours

    error = forecast - actual
    mae, reference_mae = mean(np.abs(error)), mean(np.abs(reference - actual))
    earned, perfect = np.full((2, len(hours)), np.nan)
    if battery is not None:
        whole = hours == np.nansum(exists, axis=1)
        earned[whole] = profit(best_schedule(forecast[whole], battery, minutes), actual[whole])
        perfect[whole] = profit(best_schedule(actual[whole], battery, minutes), actual[whole])
        earned = _at_most_perfect(earned, perfect)
    return pd.DataFrame(
        {
            "delivery_day": days[scored],
            "hours": hours,
            "mae": mae,
            "rmse": np.sqrt(mean(error**2)),
            "bias": mean(error),
            "smape": mean(symmetric_errors(actual, forecast)),
            "mape": 100 * mean(ratio(np.abs(error), np.abs(actual))),
            "daily_mape": 100 * ratio(mae, np.abs(mean(actual))),
            "nmae": 100 * ratio(mae, mean(np.abs(actual))),
            "reference_mae": reference_mae,
            "rmae": ratio(mae, reference_mae),
            "battery_profit": earned,
            "perfect_profit": perfect,
            "battery_share": ratio(earned, perfect),
        }
    )


class QuarterHourTrader:
    """Schedules a battery on quarter-hours, and remembers the days with negative prices.

    A battery that cycles more than once can take seconds on such a day, and a run scores the whole year again.
    """

    def __init__(self, battery: Battery, remembered: dict[bytes, Floats] | None = None) -> None:
        self.battery, self.remembered = battery, dict(remembered or {})

    def schedules(self, prices: Floats) -> Floats:
        """As `best_schedule`."""
        prices = np.pad(prices, [(0, 0), (0, _MOST_QUARTER_HOURS - prices.shape[1])], constant_values=np.nan)
        keys = [hashlib.sha256(repr(self.battery).encode() + day.tobytes()).digest() for day in prices]
        new = np.array([key not in self.remembered for key in keys], bool)
        schedules = np.array([self.remembered.get(key, np.zeros(_MOST_QUARTER_HOURS)) for key in keys]).reshape(
            prices.shape
        )
        schedules[new] = best_schedule(prices[new], self.battery, minutes=15)
        self.remembered |= {keys[day]: schedules[day] for day in np.flatnonzero(new & (prices < 0).any(axis=1))}
        return schedules


def quarter_hour_scores(
    frame: pd.DataFrame, hourly_profit: pd.Series, trader: QuarterHourTrader | None
) -> pd.DataFrame:
    """By delivery day, for the days that have an actual value.

    `frame` has a row per real quarter-hour, in time order: `delivery_day`, `actual`, `forecast` (of its hour) and
    `shaped` (of the quarter-hour, NaN if there is none). Without that, a battery spreads each hour's trade evenly,
    and so earns its `hourly_profit`.
    """
    days, grids = by_day(frame.assign(exists=1.0), "exists", "actual", "forecast", "shaped")
    scored = ~np.isnan(grids[1]).all(axis=1)
    days, (exists, actual, flat, shaped) = days[scored], (grid[scored] for grid in grids)
    has_shape, count = ~np.isnan(shaped[:, 0]), (~np.isnan(actual)).sum(axis=1)
    earned, perfect = np.full((2, len(days)), np.nan)
    if trader is not None:
        whole, width = count == np.nansum(exists, axis=1), actual.shape[1]
        earned[whole] = hourly_profit.reindex(days).to_numpy()[whole]
        earned[whole & has_shape] = profit(
            trader.schedules(shaped[whole & has_shape])[:, :width], actual[whole & has_shape]
        )
        perfect[whole] = profit(trader.schedules(actual[whole])[:, :width], actual[whole])
        earned = _at_most_perfect(earned, perfect)
    columns = {
        "quarter_hours": count,
        "quarter_hour_mae": np.nanmean(np.abs(np.where(has_shape[:, None], shaped, flat) - actual), axis=1),
        "quarter_hour_battery_profit": earned,
        "quarter_hour_perfect_profit": perfect,
        "quarter_hour_battery_share": ratio(earned, perfect),
    }
    return pd.DataFrame(columns, index=days)


def _at_most_perfect(earned: Floats, perfect: Floats) -> Floats:
    """Two equally good schedules can differ in the last digit, which would make a share of more than 1."""
    return np.where(np.isclose(earned, perfect, rtol=1e-9, atol=1e-9), perfect, earned)
