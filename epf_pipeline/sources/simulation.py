"""The simulated `demo` market. A day's values depend on its date alone, so the past never changes."""

from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.public_holidays import holiday_flags

_SEED = 20100101
_MEMORY_DAYS = 120
_HOURS = np.arange(24)
_WIND_CAPACITY = 48_000

ISSUES_FROM = date(2024, 1, 1)
"""About where the real archive of weather runs starts."""

_ERROR_BY_LEAD = np.array([0, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3])
"""In log-odds of the wind's output. The issue for tomorrow is the forecast that `simulate` gives."""


def simulate(market: Market, first: date, last: date) -> dict[str, pd.Series]:
    """Hourly `price`, `load_forecast`, `wind_forecast` and `solar_forecast`, by UTC period start."""
    start = first - _MEMORY_DAYS * DAY
    days = days_between(start, last)
    shocks = np.stack([np.random.default_rng([_SEED, day.toordinal()]).standard_normal((7, 24)) for day in days], 1)
    winter = np.cos(2 * np.pi * (np.array([day.timetuple().tm_yday for day in days]) - 10) / 365.25)[:, None]
    day_type = np.array([(1, 1.01, 1.01, 1, 0.98, 0.87, 0.8)[day.weekday()] for day in days])
    day_type[holiday_flags(market.holidays, start, last)] = 0.8

    activity = 0.8 + 0.22 * _bell(10, 3.5) + 0.2 * _bell(18.5, 2.8)
    load = 58_000 * day_type[:, None] * activity * (1 + 0.08 * winter + 0.02 * _drift(shocks[0], 72))
    wind = _WIND_CAPACITY / (1 + np.exp(1.1 - 0.45 * winter - 1.1 * _drift(shocks[1], 36)))
    sun = np.clip(np.cos(np.pi * np.clip((_HOURS - 12.5) / (12.5 - 3.5 * winter), -1, 1)), 0, None) ** 1.5
    solar = sun * (34_000 - 21_000 * winter) / (1 + np.exp(-1.2 - _drift(shocks[2], 30)))

    # A merit order over the residual load, which differs a little from its forecast.
    residual = (load - wind - solar + 1_500 * _drift(shocks[3], 6)) / 40_000
    fuel = 85 * np.exp(0.15 * _drift(shocks[4], 24 * 25))
    price = fuel * (1.15 * residual - 0.08 + 0.9 * np.clip(residual - 1.1, 0, None) ** 2)
    spike = np.where(shocks[5, :, :1] > 2.1, 90 + 60 * np.abs(shocks[5, :, 1:2]), 0) * _bell(18.5, 1.2)
    price += spike + 2.5 * _drift(shocks[6], 2)

    grids = {"price": price, "load_forecast": load, "wind_forecast": wind, "solar_forecast": solar}
    return {name: market.clock.from_grid(grid[_MEMORY_DAYS:].round(2), first) for name, grid in grids.items()}


def simulate_issues(market: Market, first: date, last: date) -> dict[str, pd.Series]:
    """Wind and sun by period start and issue time. Each of the days `first` to `last` gets a week, the day before."""
    leads = len(_ERROR_BY_LEAD)
    end = last + (leads - 1) * DAY
    truth = simulate(market, first, end)
    days = days_between(first - _MEMORY_DAYS * DAY, end)
    shocks = np.stack(
        [np.random.default_rng([_SEED, day.toordinal(), 1]).standard_normal((2, leads, 24)) for day in days], 2
    )
    midnights = pd.DatetimeIndex([market.clock.instant(day - DAY) for day in days_between(first, last)]).as_unit("us")
    issues = []
    for lead, error in enumerate(_ERROR_BY_LEAD):
        hours = market.clock.periods(first + lead * DAY, last + lead * DAY)
        wind_factor, sun_factor = (
            market.clock.from_grid(np.exp(error * _drift(each[lead], 18))[_MEMORY_DAYS:], first)[hours]
            for each in shocks
        )
        wind = truth["wind_forecast"][hours]
        columns = {
            "issued_at": midnights[(market.clock.delivery_days(hours) - np.datetime64(first)).astype(int) - lead],
            "wind_forecast": wind * wind_factor / (1 + wind / _WIND_CAPACITY * (wind_factor - 1)),
            "solar_forecast": truth["solar_forecast"][hours] * sun_factor**0.25,
        }
        issues.append(pd.DataFrame(columns).set_index("issued_at", append=True).round(2))
    return dict(pd.concat(issues).sort_index().items())


def _bell(hour: float, width: float) -> Floats:
    return np.exp(-0.5 * ((_HOURS - hour) / width) ** 2)


def _drift(shocks: Floats, hours: float) -> Floats:
    """Unit-variance noise that fades over about `hours`, with a finite memory so that no start date matters."""
    weights = np.exp(-np.arange(24 * _MEMORY_DAYS) / hours)
    size = 1 << (shocks.size + len(weights)).bit_length()
    spectrum = np.fft.rfft(shocks.ravel(), size) * np.fft.rfft(weights / np.linalg.norm(weights), size)
    return np.fft.irfft(spectrum, size)[: shocks.size].reshape(shocks.shape)
