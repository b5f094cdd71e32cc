"""A backtest as the frame that the Python API returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import Backtest
from epf_pipeline.errors import ConfigError
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.methods.interface import BAND_LEVELS, QUANTILE_LEVELS, Forecast


@dataclass(frozen=True)
class Wanted:
    """The periods and columns of a result."""

    minutes: int
    quantiles: Any
    negative_chance: bool = False

    def __post_init__(self) -> None:
        if self.minutes not in (15, 30, 60):
            raise ConfigError(f"minutes is {self.minutes!r}. Give 15, 30 or 60.")
        for level in np.ravel(self.quantiles):
            if not isinstance(level, float) or not np.isclose(level, QUANTILE_LEVELS).any():
                raise ConfigError(f"There is no quantile {level}. The levels are 0.01, 0.02 and so on to 0.99.")
            if self.minutes < 60 and not np.isclose(level, BAND_LEVELS).any():
                levels = ", ".join(map(str, BAND_LEVELS))
                raise ConfigError(f"There is no quantile {level} within the hour. There the levels are {levels}.")

    @property
    def percents(self) -> list[int]:
        return sorted({round(100 * level) for level in np.ravel(self.quantiles)})


def lead_frame(run: Backtest, clock: MarketClock, days_ahead: int, wanted: Wanted) -> pd.DataFrame:
    """The forecasts that many days ahead, on the real periods, by UTC period start."""
    days = [_later(outcome.forecast, days_ahead) for outcome in run.outcomes]
    parts = [{} if day is None else _columns(day, wanted) for day in days]
    names = dict.fromkeys(["forecast", *(name for part in sorted(parts, key=len)[-1:] for name in part)])
    first = run.first + (days_ahead - 1) * DAY
    positions = clock.grid_positions(first, first + (len(days) - 1) * DAY, wanted.minutes)
    unknown = np.full(1440 // wanted.minutes, np.nan)
    columns = {
        name: np.concatenate([part.get(name, unknown) for part in parts])[positions.to_numpy()] for name in names
    }
    return pd.DataFrame(columns, index=positions.index)


def _later(forecast: Forecast | None, days_ahead: int) -> Forecast | None:
    days = [] if forecast is None else [forecast, *forecast.later]
    return days[days_ahead - 1] if days_ahead <= len(days) else None


def _columns(day: Forecast, wanted: Wanted) -> dict[str, Floats]:
    """Within the hour, a day without quarter-hours repeats its hours."""

    def on_periods(hours: Floats, quarters: Floats | None = None) -> Floats:
        if quarters is None or wanted.minutes == 60:
            return hours.repeat(60 // wanted.minutes)
        return quarters.reshape(-1, wanted.minutes // 15).mean(axis=1)

    columns = {"forecast": on_periods(day.hourly, day.quarter_hours)}
    if day.quantiles is not None:
        for percent in wanted.percents:
            band = np.abs(BAND_LEVELS - percent / 100).argmin()
            quarters = None if day.quarter_hour_bands is None else day.quarter_hour_bands[:, band]
            columns[f"q{percent:02}"] = on_periods(day.quantiles[:, percent - 1], quarters)
    if wanted.negative_chance and day.negative_chance is not None:
        columns["negative_chance"] = on_periods(day.negative_chance)
    return columns
