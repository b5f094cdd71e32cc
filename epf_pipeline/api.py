"""Forecasts, backtests and scores for pandas data, without a lake or Dagster. See docs/python.md."""

import logging
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.engine import backtest as backtests
from epf_pipeline.errors import ConfigError, InputError, MissingDataError, suggestion
from epf_pipeline.evaluation.comparison import Comparison, compare_forecasts, period_scores
from epf_pipeline.evaluation.scores import coverage, pinball
from epf_pipeline.features.build import build_features
from epf_pipeline.features.frames import checked_index, hourly_series, numbers
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market, validated
from epf_pipeline.markets.market import Battery, Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.methods.custom.estimator import estimator_method
from epf_pipeline.methods.interface import QUANTILE_LEVELS, Method
from epf_pipeline.methods.registry import Registry, with_parameters

log = logging.getLogger(__name__)

_QUANTILES = (0.05, 0.25, 0.75, 0.95)
_BATTERY = Battery()


def forecast(
    data: pd.Series | pd.DataFrame,
    day: date | str | None = None,
    *,
    method: Any = "ensemble",
    parameters: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] = _QUANTILES,
    market: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """One delivery day, from what was known at its auction; by default the day after the last complete one.

    `data` is hourly, indexed by the zone-aware start of each hour: prices, or a frame with a `price` column and
    any inputs. `method` is a name from `epf methods`, a `Method` or a scikit-learn regressor. `market` names a
    preset; `settings` are those of a market in `epf.toml`, such as `timezone`, `holidays`, `target` and `series`.

    Returns the day's 23 to 25 hours on the market's clock, with `forecast` and, where the method has them, a
    column for each of `quantiles`, named `q05` and so on.
    """
    place, _, table = _prepared(data, market, settings)
    wanted = table.last_known_day + table.target.lag * DAY if day is None else _day(day, "day")
    return _forecasts(_method(method, parameters), place, table, wanted, wanted, quantiles)


def backtest(
    data: pd.Series | pd.DataFrame,
    start: date | str,
    end: date | str | None = None,
    *,
    method: Any = "ensemble",
    parameters: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] = _QUANTILES,
    market: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Each day from `start` to `end`, both included, as `forecast` gives it; by default to the last complete day.

    Beside the forecast's columns are `delivery_day`, `actual` and `reference` (the `naive_week` forecast).
    A day that has too little history is NaN.
    """
    place, hourly, table = _prepared(data, market, settings)
    first, last = _day(start, "start"), table.last_known_day if end is None else _day(end, "end")
    if first > last:
        raise ConfigError(
            f"start is {first}, after {'the data ends on' if end is None else 'end,'} {last}. Move it back."
        )
    result = _forecasts(_method(method, parameters), place, table, first, last, quantiles)
    result.insert(0, "delivery_day", place.clock.wall_times(result.index).normalize())
    result.insert(2, "actual", hourly[place.target].reindex(result.index).to_numpy())
    result["reference"] = (
        backtests.backtest(Registry()["naive_week"], table, first, last).hourly(place.clock).to_numpy()
    )
    return result


def score(result: pd.DataFrame, *, battery: Battery | None = _BATTERY) -> pd.Series:
    """The scores of a backtest, of a part of one, or of any hourly frame with `forecast` and `actual` columns.

    Quantile columns add `pinball`, over those levels, and the coverage of each central interval.
    """
    values = period_scores(_hours(result, "result"), _battery(battery))
    columns = {int(name[1:]): name for name in map(str, result.columns) if re.fullmatch(r"q\d\d", name)}
    if columns:
        values["pinball"] = pinball(result["actual"], result[list(columns.values())], np.array(list(columns)) / 100)
    for low in sorted(level for level in columns if level < 50 and 100 - level in columns):
        values[f"coverage_{100 - 2 * low}"] = coverage(
            result["actual"], result[columns[low]], result[columns[100 - low]]
        )
    return values


def compare(
    first: pd.DataFrame,
    second: pd.DataFrame,
    *,
    names: tuple[str, str] = ("first", "second"),
    battery: Battery | None = _BATTERY,
) -> Comparison:
    """Scores and significance tests of two backtests, on the hours that they share."""
    one = _hours(first, "first")
    other = _hours(second, "second").reindex(one.index)
    if (differs := (one["actual"] - other["actual"]).abs() > 1e-6).any():
        raise InputError(f"The two have different actual values at {differs.idxmax()}. Backtest both on the same data.")
    return compare_forecasts(one.assign(first=one["forecast"], second=other["forecast"]), names, _battery(battery))


def _prepared(
    data: pd.Series | pd.DataFrame, name: str | None, settings: dict[str, Any]
) -> tuple[Market, dict[str, pd.Series], FeatureTable]:
    index = checked_index(data)
    if name is not None and name not in PRESETS:
        raise ConfigError(
            f"There is no preset '{name}'.{suggestion(str(name), PRESETS)} `epf markets` lists them. "
            "For another market give timezone= instead."
        )
    defaults = {} if name else {"timezone": settings.get("timezone") or _clock_of(index), "first_day": date.min}
    market = build_market(name or "data", defaults | settings, "the market's settings")
    hourly = hourly_series(data, market)
    for column in sorted(hourly.keys() - {*KNOWN_SERIES, *market.series, market.target}):
        log.warning(
            "It is not known when '%s' is published, so it is read two days late.%s Declare it with series={%r: %r}.",
            *(column, suggestion(column, KNOWN_SERIES), column, {"lag": 2}),
        )
    table = build_features(market, hourly)
    if not table.target.real.any():
        raise MissingDataError(f"No day of '{market.target}' has all its hours in {market.timezone}. Give whole days.")
    return market, hourly, table


def _clock_of(index: pd.DatetimeIndex) -> str:
    """Data is often kept in UTC, whose days are not the auction's. Taking them would shift every cut-off."""
    zone = str(index.tz).rpartition("zoneinfo/")[2].rstrip("')")  # dateutil's zones print as their file
    if ("/" not in zone and zone not in ("CET", "EET", "WET")) or zone.startswith("Etc/"):
        raise ConfigError(
            f"The index is in {zone}, which does not say when a delivery day starts. "
            "Name the auction's clock, as in market='de_lu' or timezone='Europe/Berlin'."
        )
    return zone


def _day(value: Any, name: str) -> date:
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if isinstance(value, date) else date.fromisoformat(str(value))
    except ValueError:
        raise ConfigError(f"{name} is {value!r}. Give a date, or text as YYYY-MM-DD.") from None


def _method(method: Any, parameters: Mapping[str, Any] | None) -> Method:
    if isinstance(method, str):
        method = Registry()[method]
    elif hasattr(method, "get_params"):
        method = validated(estimator_method(method), {}, "method")
    if not isinstance(method, Method):
        raise ConfigError(f"method is {method!r}. Give a name, an instance of a Method, or a scikit-learn regressor.")
    return with_parameters(method, parameters) if parameters else method


def _battery(battery: Any) -> Battery | None:
    if battery is not None and not isinstance(battery, Battery):
        raise ConfigError(f"battery is {battery!r}. Give a Battery, such as Battery(capacity_mwh=4), or None.")
    return battery


def _forecasts(
    method: Method, market: Market, table: FeatureTable, first: date, last: date, quantiles: Sequence[float]
) -> pd.DataFrame:
    percents = sorted({_percent(level) for level in np.ravel(quantiles)})
    run = backtests.backtest(method, table, first, last)
    if not any(outcome.forecast for outcome in run.outcomes):
        raise MissingDataError(
            f"No forecast for {last}: {run.outcomes[-1].note}. "
            f"The data runs from {table.first_day} to {table.last_known_day}: add to it, or choose another day."
        )
    for status, what in (("skipped", "no forecast"), ("fallback", "a forecast made with stand-ins")):
        if hit := [outcome for outcome in run.outcomes if outcome.status == status]:
            others = f" (and {len(hit) - 1} more days)" if hit[1:] else ""
            log.warning("%s%s has %s: %s.", hit[0].plan.day, others, what, hit[0].note)

    result = run.hourly(market.clock).to_frame("forecast")
    spreads = [outcome.forecast.quantiles if outcome.forecast else None for outcome in run.outcomes]
    if any(spread is not None for spread in spreads):
        for percent in percents:
            grid = np.array([np.full(24, np.nan) if spread is None else spread[:, percent - 1] for spread in spreads])
            result[f"q{percent:02}"] = market.clock.from_grid(grid, first)
    return result.tz_convert(market.timezone)


def _percent(level: Any) -> int:
    if not isinstance(level, float) or not np.isclose(level, QUANTILE_LEVELS).any():
        raise ConfigError(f"There is no quantile {level}. The levels are 0.01, 0.02 and so on to 0.99.")
    return round(100 * level)


def _hours(result: pd.DataFrame, what: str) -> pd.DataFrame:
    """The frame that `daily_scores` takes, with a row for every hour of each day, so that gaps show."""
    index = checked_index(result, what)
    if not isinstance(result, pd.DataFrame) or not {"forecast", "actual"} <= set(result.columns):
        raise InputError(f"{what} needs the columns forecast and actual, as `backtest` returns them.")
    hour = pd.Timedelta(hours=1)
    if ((index - index[0]) % hour != pd.Timedelta(0)).any():
        raise InputError(f"{what} is not hourly. Average it first: {what}.resample('h').mean().")
    columns = result.reindex(columns=["forecast", "actual", "reference"])
    frame = pd.DataFrame({name: numbers(column, name) for name, column in columns.items()})
    frame = frame.reindex(pd.date_range(index[0] - 25 * hour, index[-1] + 25 * hour, freq="h"))
    frame["delivery_day"] = frame.index.tz_localize(None).normalize()
    if "delivery_day" in result and (pd.to_datetime(result["delivery_day"]) != frame["delivery_day"][index]).any():
        raise InputError(
            f"The index of {what} is not on the clock of its delivery days. Use tz_convert to put it back."
        )
    return frame
