"""A backtest as the frame that the Python API returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.backtest import Backtest
from epf_pipeline.engine.parts import PARTS
from epf_pipeline.errors import ConfigError
from epf_pipeline.markets.clock import DAY, MarketClock
from epf_pipeline.methods.interface import BAND_LEVELS, QUANTILE_LEVELS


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

    def on_periods(hours: Floats, quarters: Floats | None = None) -> pd.Series:
        """Within the hour, a day without quarter-hours repeats its hours."""
        grid = hours.repeat(60 // wanted.minutes, axis=1)
        if quarters is not None and wanted.minutes < 60:
            own = quarters.reshape(*grid.shape, -1).mean(axis=2)
            grid = np.where(np.isnan(own), grid, own)
        return clock.from_grid(grid, run.first + (days_ahead - 1) * DAY)

    part = {name: run.part(name, days_ahead) for name in PARTS}
    columns = {"forecast": on_periods(part["hourly"], part["quarter_hours"])}
    for percent in wanted.percents if np.isfinite(part["quantiles"]).any() else ():
        band = np.abs(BAND_LEVELS - percent / 100).argmin()
        columns[f"q{percent:02}"] = on_periods(
            part["quantiles"][..., percent - 1], part["quarter_hour_bands"][..., band]
        )
    if wanted.negative_chance and np.isfinite(part["negative_chance"]).any():
        columns["negative_chance"] = on_periods(part["negative_chance"])
    return pd.DataFrame(columns)
