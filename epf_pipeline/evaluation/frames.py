"""The scores of frames as the Python API or the warehouse returns them, or as users build them."""

import logging
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from epf_pipeline.errors import ConfigError, InputError
from epf_pipeline.evaluation.comparison import Comparison, Loss, compare_forecasts, period_scores, quantile_columns
from epf_pipeline.evaluation.scores import coverage, pinball
from epf_pipeline.evaluation.trading import with_outlook
from epf_pipeline.features.frames import ID, by_id, checked_index, is_long, numbers
from epf_pipeline.markets.clock import OFF_THE_AUCTION_CLOCK, is_a_place, zone_name
from epf_pipeline.markets.market import Battery
from epf_pipeline.markets.presets import PRESETS

log = logging.getLogger(__name__)


def score_frame(
    result: pd.DataFrame,
    battery: Battery | None,
    timezone: str | None = None,
    warn: bool = True,
    outlook: pd.DataFrame | None = None,
) -> pd.Series | pd.DataFrame:
    """With several series or numbers of days ahead, a row of scores for each."""
    for key in (ID, "days_ahead"):
        if isinstance(result, pd.DataFrame) and key in result and result[key].nunique() > 1:
            groups = enumerate(result.groupby(key, observed=True))
            whole = result if key == "days_ahead" else None
            parts = {name: score_frame(rows, battery, timezone, warn and i == 0, whole) for i, (name, rows) in groups}
            scores = pd.concat(parts, names=[key])
            return scores.unstack(sort=False) if isinstance(scores, pd.Series) else scores
    result = _checked(result, "result")
    minutes = _minutes(result, "result")
    periods = _every_period(result, minutes, _clock([result], timezone, warn))
    if battery is not None and battery.look_ahead_days > 1:
        later = outlook is not None and result["days_ahead"].iloc[0] > 1
        periods, battery = (periods, None) if later else (_looking_ahead(periods, outlook, "result", battery), battery)
    values = period_scores(periods, battery, minutes)
    columns = quantile_columns(result.columns)
    if columns:
        values["pinball"] = pinball(result["actual"], result[list(columns.values())], np.array(list(columns)) / 100)
    for low in sorted(level for level in columns if level < 50 and 100 - level in columns):
        values[f"coverage_{100 - 2 * low}"] = coverage(
            result["actual"], result[columns[low]], result[columns[100 - low]]
        )
    return values


def compare_frames(
    results: Sequence[pd.DataFrame],
    names: Sequence[str],
    battery: Battery | None,
    days_ahead: int | None,
    loss: Loss,
    timezone: str | None,
) -> Comparison:
    named = [
        (name, _checked(_of_lead(each, name, days_ahead), name)) for name, each in zip(names, results, strict=True)
    ]
    frames, minutes = [frame for _, frame in named], _minutes(named[0][1], names[0])
    periods, forecasts = _every_period(frames[0], minutes, _clock(frames, timezone)), []
    for name, frame in named:
        if (own := _minutes(frame, name)) != minutes:
            raise InputError(f"{names[0]} has periods of {minutes} minutes and {name} of {own}. Give all the same.")
        columns = _numbers(frame, ["forecast", "actual", *quantile_columns(frame.columns).values()])
        forecasts.append(columns.reindex(periods.index))
        if (differs := (periods["actual"] - forecasts[-1]["actual"]).abs() > 1e-6).any():
            raise InputError(
                f"{names[0]} and {name} have different actual values at {differs.idxmax()}. "
                "Backtest all on the same data."
            )
    if battery is not None and battery.look_ahead_days > 1 and (days_ahead or 1) > 1:
        battery = None
    if battery is not None and battery.look_ahead_days > 1:
        forecasts = [_looking_ahead(*each, battery) for each in zip(forecasts, results, names, strict=True)]
    return compare_forecasts(periods, forecasts, names, battery, minutes, loss)


def _looking_ahead(periods: pd.DataFrame, result: pd.DataFrame | None, what: str, battery: Battery) -> pd.DataFrame:
    """With the later days of `result`. Only the first day is traded, so only that has a battery value."""
    days = battery.look_ahead_days
    if result is None or "days_ahead" not in result or not set(range(1, days + 1)) <= set(result["days_ahead"]):
        raise ConfigError(f"The battery looks {days} days ahead, and {what} does not. Backtest with days_ahead={days}.")
    leads = [_checked(_of_lead(result, what, lead), what) for lead in range(2, days + 1)]
    return with_outlook(periods, "forecast", pd.concat(leads), battery)


def _of_lead(result: pd.DataFrame, what: str, days_ahead: int | None) -> pd.DataFrame:
    """By default the nearest that the frame has."""
    if not isinstance(result, pd.DataFrame):
        return result
    leads = result["days_ahead"] if "days_ahead" in result else pd.Series(1, result.index)
    rows = result[(leads == (days_ahead or leads.min())).to_numpy()]
    if rows.empty and len(result):
        raise ConfigError(f"{what} has no forecast {days_ahead} days ahead. Backtest it with days_ahead={days_ahead}.")
    return rows


def _checked(result: pd.DataFrame, what: str) -> pd.DataFrame:
    """Indexed by time, also if it is a long frame or rows of the warehouse."""
    if is_long(result):
        (result, *others) = by_id(result, what).values()
        if others:
            raise InputError(f"{what} holds several series. Select one by its {ID}.")
    elif (
        isinstance(result, pd.DataFrame) and "period_start" in result and not isinstance(result.index, pd.DatetimeIndex)
    ):
        result = result.set_index("period_start").sort_index()
    checked_index(result, what)
    if not isinstance(result, pd.DataFrame) or not {"forecast", "actual"} <= set(result.columns):
        raise InputError(f"{what} needs the columns forecast and actual, as `backtest` returns them.")
    return result


def _minutes(result: pd.DataFrame, what: str) -> int:
    seconds = np.gcd.reduce(np.append((result.index - result.index[0]).total_seconds().to_numpy(np.int64), 3600))
    if seconds not in (900, 1800, 3600):
        raise InputError(f"{what} is not in hours, half-hours or quarter-hours. Use its resample('h').mean().")
    return int(seconds) // 60


def _numbers(result: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: numbers(column, name) for name, column in result.reindex(columns=columns).items()})


def _every_period(result: pd.DataFrame, minutes: int, clock: Any) -> pd.DataFrame:
    """The frame that `daily_scores` takes, with a row for every period of each day so that gaps show."""
    frame, margin = _numbers(result, ["forecast", "actual", "reference"]).tz_convert(clock), pd.Timedelta(hours=25)
    frame = frame.reindex(pd.date_range(frame.index[0] - margin, frame.index[-1] + margin, freq=f"{minutes}min"))
    return frame.assign(delivery_day=frame.index.tz_localize(None).normalize())


def _clock(results: Sequence[pd.DataFrame], timezone: str | None, warn: bool = True) -> Any:
    """The time zone whose days are the delivery days: the one given, else one that fits `delivery_day`."""
    labels = [result["delivery_day"].dropna().tz_convert("UTC") for result in results if "delivery_day" in result]
    index = results[0].index
    if not labels:
        if timezone is None and warn and (doubt := _why_in_doubt(index)):
            log.warning(
                "Days are taken on the clock of %s, %s. That changes p-values and the battery's profit. "
                "Keep the column delivery_day, or give market= or timezone=.",
                *(zone_name(index.tz), doubt),
            )
        return timezone or index.tz
    try:
        days = pd.concat([pd.to_datetime(each, format="ISO8601").dt.tz_localize(None) for each in labels])
    except (ValueError, TypeError):
        raise InputError("The column delivery_day holds something other than dates. Mend or drop it.") from None
    for zone in [timezone] if timezone else chain([index.tz], _known_zones()):
        if (days.index.tz_convert(zone).tz_localize(None).normalize() == days.to_numpy()).all():
            return zone
    raise InputError(
        f"The column delivery_day does not hold the days of {timezone or 'any one time zone'}. "
        "Drop it, and name the auction's clock with market= or timezone=."
    )


def _known_zones() -> Iterable[str]:
    """The likeliest first. The list of all takes a while to read."""
    yield from dict.fromkeys(preset["timezone"] for preset in PRESETS.values())
    yield from sorted(available_timezones())


def _why_in_doubt(index: pd.DatetimeIndex) -> str:
    zone = zone_name(index.tz)
    if not is_a_place(zone):
        return "which is hardly the auction's"
    if zone in OFF_THE_AUCTION_CLOCK:
        return "but its day-ahead auction follows Central European time"
    # DuckDB gives times on the clock of the computer, wherever the market is.
    start, end = index[0], index[-1] + (index[1:] - index[:-1]).min()
    hours_off = (end - start) / pd.Timedelta(hours=1) % 24
    is_whole_days = len(index) > 22 and hours_off in (23, 0, 1)  # a clock change adds an hour or takes one
    if is_whole_days and start != start.normalize() and end != end.normalize():
        return f"but the rows start at {start:%H:%M} and end at {end:%H:%M} on it"
    return ""
