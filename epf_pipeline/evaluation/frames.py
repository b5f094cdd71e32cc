"""The scores of frames as the Python API returns them, or as users build them."""

import re

import numpy as np
import pandas as pd

from epf_pipeline.errors import ConfigError, InputError
from epf_pipeline.evaluation.comparison import Comparison, compare_forecasts, period_scores
from epf_pipeline.evaluation.scores import coverage, pinball
from epf_pipeline.features.frames import ID, by_id, checked_index, is_long, numbers
from epf_pipeline.markets.market import Battery


def score_frame(result: pd.DataFrame, battery: Battery | None) -> pd.Series | pd.DataFrame:
    """With several series or numbers of days ahead, a row of scores for each."""
    for key in (ID, "days_ahead"):
        if isinstance(result, pd.DataFrame) and key in result and result[key].nunique() > 1:
            parts = {name: score_frame(rows, battery) for name, rows in result.groupby(key, observed=True)}
            scores = pd.concat(parts, names=[key])
            return scores.unstack(sort=False) if isinstance(scores, pd.Series) else scores
    result = _indexed(result, "result")
    frame, minutes = _every_period(result, "result")
    values = period_scores(frame, battery, minutes)
    columns = {int(name[1:]): name for name in map(str, result.columns) if re.fullmatch(r"q\d\d", name)}
    if columns:
        values["pinball"] = pinball(result["actual"], result[list(columns.values())], np.array(list(columns)) / 100)
    for low in sorted(level for level in columns if level < 50 and 100 - level in columns):
        values[f"coverage_{100 - 2 * low}"] = coverage(
            result["actual"], result[columns[low]], result[columns[100 - low]]
        )
    return values


def compare_frames(
    first: pd.DataFrame, second: pd.DataFrame, names: tuple[str, str], battery: Battery | None, days_ahead: int | None
) -> Comparison:
    one, minutes = _every_period(_indexed(_of_lead(first, "first", days_ahead), "first"), "first")
    other, other_minutes = _every_period(_indexed(_of_lead(second, "second", days_ahead), "second"), "second")
    if minutes != other_minutes:
        raise InputError(f"first has periods of {minutes} minutes and second of {other_minutes}. Give both the same.")
    other = other.reindex(one.index)
    if (differs := (one["actual"] - other["actual"]).abs() > 1e-6).any():
        raise InputError(f"The two have different actual values at {differs.idxmax()}. Backtest both on the same data.")
    return compare_forecasts(one.assign(first=one["forecast"], second=other["forecast"]), names, battery, minutes)


def _of_lead(result: pd.DataFrame, what: str, days_ahead: int | None) -> pd.DataFrame:
    """By default the nearest that the frame has."""
    if not isinstance(result, pd.DataFrame):
        return result
    leads = result["days_ahead"] if "days_ahead" in result else pd.Series(1, result.index)
    rows = result[(leads == (days_ahead or leads.min())).to_numpy()]
    if rows.empty and len(result):
        raise ConfigError(f"{what} has no forecast {days_ahead} days ahead. Backtest it with days_ahead={days_ahead}.")
    return rows


def _indexed(result: pd.DataFrame, what: str) -> pd.DataFrame:
    if not is_long(result):
        return result
    (rows, *others) = by_id(result, what).values()
    if others:
        raise InputError(f"{what} holds several series. Select one by its {ID}.")
    return rows


def _every_period(result: pd.DataFrame, what: str) -> tuple[pd.DataFrame, int]:
    """The frame that `daily_scores` takes, with a row for every period of each day so that gaps show; its minutes."""
    index = checked_index(result, what)
    if not isinstance(result, pd.DataFrame) or not {"forecast", "actual"} <= set(result.columns):
        raise InputError(f"{what} needs the columns forecast and actual, as `backtest` returns them.")
    seconds = np.gcd.reduce(np.append((index - index[0]).total_seconds().to_numpy(np.int64), 3600))
    if seconds not in (900, 1800, 3600):
        raise InputError(f"{what} is not in hours, half-hours or quarter-hours. Use {what}.resample('h').mean().")
    columns = result.reindex(columns=["forecast", "actual", "reference"])
    frame = pd.DataFrame({name: numbers(column, name) for name, column in columns.items()})
    margin = pd.Timedelta(hours=25)
    frame = frame.reindex(pd.date_range(index[0] - margin, index[-1] + margin, freq=f"{seconds}s"))
    frame["delivery_day"] = frame.index.tz_localize(None).normalize()
    if "delivery_day" in result and (pd.to_datetime(result["delivery_day"]) != frame["delivery_day"][index]).any():
        raise InputError(
            f"The index of {what} is not on the clock of its delivery days. Use tz_convert to put it back."
        )
    return frame, int(seconds) // 60
