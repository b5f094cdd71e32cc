"""Checks the pandas objects that users hand to the Python API. Nothing is guessed or repaired."""

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market


def checked_index(data: object, what: str = "data") -> pd.DatetimeIndex:
    """The index of a Series or DataFrame, if it holds distinct instants in time order."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(f"{what} is a {type(data).__name__}. Give a pandas Series or DataFrame indexed by time.")
    index = data.index
    if data.empty:
        raise InputError(f"{what} is empty. Give it a row for each hour.")
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"{what} is not indexed by time. Use set_index with the start of each hour, parsed by "
            "pd.to_datetime(..., utc=True) if it is text with offsets."
        )
    if index.tz is None:
        raise InputError(
            f"The index of {what} has no time zone. Say which clock it shows: tz_localize('UTC'), or "
            "tz_localize('Europe/Berlin', ambiguous='infer')."
        )
    if index.hasnans:
        raise InputError(f"Row {index.isna().argmax()} of {what} has no time (NaT). Mend or drop it.")
    if index.has_duplicates:
        raise InputError(f"{what} has {index[index.duplicated()][0]} more than once. Keep one row for each hour.")
    if not index.is_monotonic_increasing:
        late = index[1:][index[1:] < index[:-1]][0]
        raise InputError(f"{what} is not in time order at {late}. If its times are right, use sort_index().")
    return index


def numbers(column: pd.Series, name: str) -> pd.Series:
    """As floats, with NaN for what is missing."""
    if not (pd.api.types.is_numeric_dtype(column) or column.isna().all()):
        raise InputError(
            f"'{name}' holds {column.dtype} values, not numbers. Convert it with pd.to_numeric, or drop it."
        )
    values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    if np.isinf(values).any():
        raise InputError(f"'{name}' is infinite at {np.isinf(values).idxmax()}. Use NaN for a missing value.")
    return values


def hourly_series(data: pd.Series | pd.DataFrame, market: Market) -> dict[str, pd.Series]:
    """Each column by UTC period start. A Series is the market's target."""
    index = checked_index(data)
    _check_hourly(index, market)
    frame = data.to_frame(market.target) if isinstance(data, pd.Series) else data
    if frame.columns.has_duplicates or not all(isinstance(name, str) for name in frame.columns):
        raise InputError(f"The columns are {list(frame.columns)}. Give each a name of its own, as text.")
    if market.target not in frame.columns:
        raise InputError(
            f"data has no column '{market.target}', only {', '.join(frame.columns)}. "
            "Rename the one to forecast, or name it with target=."
        )
    instants = index.tz_convert("UTC").as_unit("us")
    series = {name: numbers(frame[name], name).set_axis(instants) for name in frame.columns}
    if series[market.target].isna().all():
        raise InputError(f"Every value of '{market.target}' is missing. Give its history.")
    return series


def _check_hourly(index: pd.DatetimeIndex, market: Market) -> None:
    step = (index[1:] - index[:-1]).min()
    if step < pd.Timedelta(hours=1):
        raise InputError(
            f"data has rows {step.total_seconds() / 60:g} minutes apart, and the API forecasts hours. "
            "The hourly price is their mean: data.resample('h').mean()."
        )
    if step > pd.Timedelta(hours=1):
        raise InputError(
            f"The rows of data are at least {step.total_seconds() / 3600:g} hours apart. Give one an hour."
        )
    wall = market.clock.wall_times(index)
    if (off := wall != wall.floor("h")).any():
        raise InputError(
            f"{index[off][0]} is not the start of an hour in {market.timezone}. Label each row with its hour's start."
        )
