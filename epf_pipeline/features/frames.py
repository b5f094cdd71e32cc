"""Checks the pandas objects that users hand to the Python API. Nothing is guessed or repaired."""

from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market

ISSUED = "issued_at"
ID, TIME, TARGET = "unique_id", "ds", "y"
"""The columns of a long frame, as Nixtla's libraries name them."""

_HOUR = pd.Timedelta(hours=1)


def checked_index(data: object, what: str = "data", repeats: bool = False) -> pd.DatetimeIndex:
    """The index of a Series or DataFrame, if it holds distinct instants in time order; with `repeats`, any."""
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
    if repeats:
        return index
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


def is_long(data: object) -> TypeGuard[pd.DataFrame]:
    return isinstance(data, pd.DataFrame) and TIME in data.columns


def by_id(data: pd.DataFrame, what: str = "data") -> dict[Any, pd.DataFrame]:
    """Each series of a long frame, indexed by `ds`. Without `unique_id` there is one, under None."""
    if not isinstance(data[TIME].dtype, pd.DatetimeTZDtype):
        raise InputError(
            f"The column {TIME} of {what} holds {data[TIME].dtype} values, and not times with a zone. "
            f"Say which clock it shows, as in pd.to_datetime({what}['{TIME}']).dt.tz_localize('UTC')."
        )
    indexed = data.set_index(TIME).sort_index(kind="stable")
    if ID not in data.columns or data.empty:
        return {None: indexed}
    if data[ID].isna().any():
        raise InputError(f"Row {data[ID].isna().argmax()} of {what} has no {ID}. Mend or drop it.")
    return {name: rows.drop(columns=ID) for name, rows in indexed.groupby(ID, observed=True)}


def period_series(data: pd.Series | pd.DataFrame, market: Market) -> tuple[dict[str, pd.Series], pd.Series | None]:
    """Each column's hours by their UTC start, and the target's quarter-hours if any. A Series is the target."""
    index = checked_index(data)
    _check_periods(index, market)
    frame = data.to_frame(market.target) if isinstance(data, pd.Series) else data
    _check_names(frame)
    if market.target not in frame.columns:
        raise InputError(
            f"data has no column '{market.target}', only {', '.join(frame.columns)}. "
            "Rename the one to forecast, or name it with target=."
        )
    instants = index.tz_convert("UTC").as_unit("us")
    series = {
        name: _hours_and_quarters(numbers(frame[name], name).set_axis(instants), market) for name in frame.columns
    }
    if frame[market.target].isna().all():
        raise InputError(f"Every value of '{market.target}' is missing. Give its history.")
    return {name: hours for name, (hours, _) in series.items()}, series[market.target][1]


def issue_rows(issues: object, market: Market) -> pd.DataFrame:
    """As `build_features` takes them, from a row for each period and issue, and a column for each series."""
    index = checked_index(issues, "issues", repeats=True)
    if not isinstance(issues, pd.DataFrame) or not isinstance(issues.dtypes.get(ISSUED), pd.DatetimeTZDtype):
        raise InputError(f"issues needs a column {ISSUED}: when each row became available, as times with a zone.")
    _check_names(issues)
    if issues[ISSUED].isna().any():
        raise InputError(f"Row {issues[ISSUED].isna().argmax()} of issues has no {ISSUED}. Put such values into data.")
    if (twice := pd.MultiIndex.from_arrays([index, issues[ISSUED]]).duplicated()).any():
        raise InputError(f"issues has {index[twice][0]} more than once in one issue. Keep one row for each.")
    _check_periods(index.unique().sort_values(), market)
    rows = []
    for name in issues.columns.drop(ISSUED):
        values = numbers(issues[name].reset_index(drop=True), name).set_axis(index.tz_convert("UTC").as_unit("us"))
        for issued_at, issue in values.groupby(issues[ISSUED].dt.tz_convert("UTC").array):
            hours = _hours_and_quarters(issue.sort_index(), market)[0].dropna()
            rows.append(
                pd.DataFrame({"series": name, "period_start": hours.index, ISSUED: issued_at, "value": hours.array})
            )
    if not rows:
        raise InputError(f"issues has no column but {ISSUED}. Add one for each series.")
    return pd.concat(rows, ignore_index=True)


def _hours_and_quarters(values: pd.Series, market: Market) -> tuple[pd.Series, pd.Series | None]:
    """A day's periods are as short as its closest values. An hour that lacks one of its parts is missing."""
    known = values.dropna()
    wall = market.clock.wall_times(known.index)
    if not wall.minute.any():
        return known, None
    finest = pd.Series(np.gcd(wall.minute, 60)).groupby(wall.normalize()).transform("min").to_numpy()
    parts, lengths = known[finest < 60], finest[finest < 60]
    later_halves = parts[lengths == 30].shift(freq="15min")
    quarters = pd.concat([parts, later_halves]).sort_index()
    past_the_hour = pd.to_timedelta(market.clock.wall_times(quarters.index).minute, unit="min")
    by_hour = quarters.groupby(quarters.index - past_the_hour)
    return pd.concat([known[finest == 60], by_hour.mean().where(by_hour.size() == 4)]).sort_index(), quarters


def _check_names(frame: pd.DataFrame) -> None:
    if frame.columns.has_duplicates or not all(isinstance(name, str) for name in frame.columns):
        raise InputError(f"The columns are {list(frame.columns)}. Give each a name of its own, as text.")


def _check_periods(index: pd.DatetimeIndex, market: Market) -> None:
    step = (index[1:] - index[:-1]).min()
    if step > _HOUR:
        raise InputError(f"The rows are at least {step / _HOUR:g} hours apart. Give one an hour.")
    minutes = 60 if pd.isna(step) else step.total_seconds() / 60
    if minutes not in (15, 30, 60):
        raise InputError(
            f"There are rows {minutes:g} minutes apart. Give hours, half-hours or quarter-hours, "
            "such as data.resample('15min').mean()."
        )
    wall, period = (
        market.clock.wall_times(index),
        {15: "a quarter-hour", 30: "a half-hour", 60: "an hour"}[int(minutes)],
    )
    if (off := wall != wall.floor(f"{int(minutes)}min")).any():
        raise InputError(
            f"{index[off][0]} is not the start of {period} in {market.timezone}. "
            "Label each row with its period's start."
        )
