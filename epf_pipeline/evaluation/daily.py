"""The scores of each delivery day, for all days at once."""

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.evaluation.scores import ratio, symmetric_errors
from epf_pipeline.markets.market import Battery


def by_day(frame: pd.DataFrame, *columns: str) -> tuple[pd.Index, list[Floats]]:
    """The delivery days of a frame of hours in time order, and each column as (days, hours), padded with NaN."""
    row, days = pd.factorize(frame["delivery_day"])
    position = frame.groupby(row).cumcount().to_numpy(int)
    grids = np.full((len(columns), len(days), position.max(initial=0) + 1), np.nan)
    grids[:, row, position] = frame[list(columns)].to_numpy(float, na_value=np.nan).T
    return days, list(grids)


def daily_scores(frame: pd.DataFrame, battery: Battery | None) -> pd.DataFrame:
    """A row for each day that has an actual value.

    `frame` has a row per real hour, in time order: `delivery_day`, `forecast`, `actual` (NaN if unknown) and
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
        earned[whole] = profit(best_schedule(forecast[whole], battery), actual[whole])
        perfect[whole] = profit(best_schedule(actual[whole], battery), actual[whole])
        # Two equally good schedules can differ in the last digit, which would make a share of more than 1.
        earned = np.where(np.isclose(earned, perfect, rtol=1e-9, atol=1e-9), perfect, earned)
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
