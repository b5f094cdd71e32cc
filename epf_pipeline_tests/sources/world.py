"""A made-up Europe whose weather drives its prices. Everything is a function of place and time, from 2009 to 2028."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ORIGIN = pd.Timestamp("2009-01-01", tz="UTC")
HOURS = 20 * 8784


@cache
def noise(seed, memory_hours):
    """Of unit variance, for each hour since `ORIGIN`."""
    kept = np.exp(-1 / memory_hours)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(seed).standard_normal(HOURS))


def hour_numbers(times):
    return np.asarray((times - ORIGIN) // pd.Timedelta(hours=1))


def anomaly(seed, latitude, longitude, hours, lead):
    """Weather moves east at a degree in two hours. A forecast errs by a tenth of the spread for each day of lead."""
    hours = hours - int(2 * longitude)
    north = np.radians(4 * latitude)
    true = np.cos(north) * noise(seed, 30)[hours] + np.sin(north) * noise(seed + 1, 30)[hours]
    return true + 0.1 * lead * noise(seed + 2, 12)[hours - np.round(100 * lead).astype(int)]


def weather(variable, latitude, longitude, times, lead=0):
    """In Open-Meteo's units: m/s, °C, and W/m² over the hour before. `lead` is in days, one for all or for each."""
    hours = hour_numbers(times)
    winter = np.cos(2 * np.pi * (hours / 8766 - 0.03))
    if variable.startswith("wind_speed"):
        return np.maximum(7 + 3 * anomaly(10, latitude, longitude, hours, lead), 0).round(1)
    if variable == "temperature_2m":
        return (35 - latitude / 2 - 9 * winter + 3 * anomaly(20, latitude, longitude, hours, lead)).round(1)
    height = -np.cos(2 * np.pi * (hours - 0.5 + longitude / 15) / 24) * 0.6 - 0.3 * winter
    clear = np.clip(0.65 + 0.2 * anomaly(30, latitude, longitude, hours, lead), 0.1, 1)
    return (900 * np.maximum(height, 0) * clear).round()


def load(market, times):
    local = times.tz_convert("CET")
    cold = np.maximum(15 - weather("temperature_2m", market.latitude, market.longitude, times), 0)
    working = np.asarray((local.day_of_week < 5) * (local.hour >= 7) * (local.hour < 21))
    return pd.Series((40_000 + 12_000 * working + 600 * cold).round(), times)


def price(market, times):
    """The quarter-hours of an hour have its price, and a little slope."""
    wind, sun = (weather(name, market.latitude, market.longitude, times) for name in ("wind_speed", "radiation"))
    residual = load(market, times) - 30_000 * np.clip((wind - 3) / 9, 0, 1) - 25 * sun
    slope = np.asarray(times.minute) / 30
    return (20 + residual / 500 + 6 * noise(40, 8)[hour_numbers(times)] + slope).round(2)


def gas_price(days):
    return (35 + 3 * noise(50, 24 * 60)[hour_numbers(pd.DatetimeIndex(days, tz="UTC"))]).round(2)
