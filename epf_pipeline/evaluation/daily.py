"""The scores of each delivery day, for all days at once."""

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.scores import ratio, symmetric_errors
from epf_pipeline.evaluation.trading import Trader, later_columns
from epf_pipeline.markets.market import Battery


def by_day(frame: pd.DataFrame, *columns: str) -> tuple[pd.Index, list[Floats]]:
    """The delivery days of a frame of hours in time order, and each column as (days, hours), padded with NaN."""
    row, days = pd.factorize(frame["delivery_day"])
    position = frame.groupby(row).cumcount().to_numpy(int)
    grids = np.full((len(columns), len(days), position.max(initial=0) + 1), np.nan)
    grids[:, row, position] = frame[list(columns)].to_numpy(float, na_value=np.nan).T
    return days, list(grids)


def daily_scores(frame: pd.DataFrame, battery: Battery | Trader | None, minutes: int = 60) -> pd.DataFrame:
    """A row for each day that has an actual value.

    `frame` has a row per real period, in time order: `delivery_day`, `forecast`, `actual` (NaN if unknown) and
    `reference` (the `naive_week` forecast, NaN if none). `smape`, `mape`, `daily_mape` and `nmae` are in %, and
    `battery_share` is a fraction of 1. The battery is valued only on days whose hours are all known. One that looks
    ahead reads the `later_columns` of `forecast`.
    """
    days, grids = by_day(frame, "actual", "forecast", "reference")
    known = ~np.isnan(grids[0] + grids[1])
    scored = known.any(axis=1)
    known, hours = known[scored], known[scored].sum(axis=1)
    actual, forecast, reference = (grid[scored] for grid in grids)

    def mean(values: Floats) -> Floats:
        return np.where(known, values, 0).sum(axis=1) / hours

    error = forecast - actual
    mae, reference_mae = mean(np.abs(error)), mean(np.abs(reference - actual))
    trader = Trader(battery) if isinstance(battery, Battery) else battery
    earned, perfect = _profits(frame, "forecast", trader, minutes)[:, scored]
    perfect[np.isnan(earned)] = np.nan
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


def quarter_hour_scores(frame: pd.DataFrame, hourly_profit: pd.Series, trader: Trader | None) -> pd.DataFrame:
    """By delivery day, for the days that have an actual value.

    `frame` has a row per real quarter-hour, in time order: `delivery_day`, `actual`, `forecast` (of its hour) and
    `shaped` (of the quarter-hour, NaN if there is none). Without that, a battery spreads each hour's trade evenly,
    and so earns its `hourly_profit`.
    """
    days, grids = by_day(frame, "actual", "forecast", "shaped")
    scored = ~np.isnan(grids[0]).all(axis=1)
    days, (actual, flat, shaped) = days[scored], (grid[scored] for grid in grids)
    has_shape, count = ~np.isnan(shaped[:, 0]), (~np.isnan(actual)).sum(axis=1)
    earned, perfect = _profits(frame, "shaped", trader, 15)[:, scored]
    spread_evenly = ~has_shape & ~np.isnan(perfect)
    earned[spread_evenly] = hourly_profit.reindex(days).to_numpy()[spread_evenly]
    earned = _at_most_perfect(earned, perfect)
    columns = {
        "quarter_hours": count,
        "quarter_hour_mae": np.nanmean(np.abs(np.where(has_shape[:, None], shaped, flat) - actual), axis=1),
        "quarter_hour_battery_profit": earned,
        "quarter_hour_perfect_profit": perfect,
        "quarter_hour_battery_share": ratio(earned, perfect),
    }
    return pd.DataFrame(columns, index=days)


def _profits(frame: pd.DataFrame, column: str, trader: Trader | None, minutes: int) -> Floats:
    """(2, days): on the forecast in `column`, and with perfect foresight. NaN where a day lacks a value."""
    if trader is None:
        return np.full((2, frame["delivery_day"].nunique()), np.nan)
    leads = [column, *later_columns(column, trader.battery)]
    frame = frame.reindex(columns=["delivery_day", "actual", *leads]).assign(exists=1.0)
    days, (exists, *grids) = by_day(frame, "exists", "actual", *leads)
    for grid in grids:
        grid[(np.isnan(grid) != np.isnan(exists)).any(axis=1)] = np.nan
    actual, *outlook = grids
    foresight = [actual] * len(outlook)
    return np.array([trader.profits(days, expected, actual, minutes) for expected in (outlook, foresight)])


def _at_most_perfect(earned: Floats, perfect: Floats) -> Floats:
    """Two equally good schedules can differ in the last digit, which would make a share of more than 1."""
    return np.where(np.isclose(earned, perfect, rtol=1e-9, atol=1e-9), perfect, earned)
