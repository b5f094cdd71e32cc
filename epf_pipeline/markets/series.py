"""The series that a market can hold, and when each becomes known."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class SeriesSpec(BaseModel):
    """`lag` is in days: the forecast for day D may read the series through day D - lag.

    A value with an issue time is known from that time on, whatever the lag.
    A series that nobody declared gets the lag of a measurement, which cannot leak.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    lag: int = Field(default=2, ge=0, le=60)
    unit: str = ""
    weekly: bool = False
    """Follows the working week, which decides what stands in for a missing day."""
    use: bool = True
    """False keeps the series in the lake and away from the methods."""
    zeros: Literal["real", "not_all_day", "never"] = "real"
    """Which zeros are values. The others are a source's way to say that it has none."""
    check: bool = True
    """False reads an input however far it lies from its own past."""
    real_days: tuple[date, ...] = ()
    """Days that are taken as delivered, although they look like placeholders or are implausible."""


# Wind and solar forecasts for D may be published after the auction, so only those for D-1 are safe.
KNOWN_SERIES: dict[str, SeriesSpec] = {
    "price": SeriesSpec(lag=1, unit="{currency}/MWh", weekly=True, zeros="not_all_day"),
    "early_price": SeriesSpec(lag=0, unit="{currency}/MWh", weekly=True, zeros="not_all_day"),
    "price_forecast": SeriesSpec(lag=0, unit="{currency}/MWh", weekly=True, zeros="not_all_day"),
    "load_forecast": SeriesSpec(lag=0, unit="MW", weekly=True, zeros="never"),
    "zonal_load_forecast": SeriesSpec(lag=0, unit="MW", weekly=True, zeros="never"),
    "national_load_forecast": SeriesSpec(lag=0, unit="MW", weekly=True, zeros="never"),
    "load_actual": SeriesSpec(lag=2, unit="MW", weekly=True, zeros="never"),
    "generation_forecast": SeriesSpec(lag=1, unit="MW", weekly=True, zeros="never"),
    "wind_forecast": SeriesSpec(lag=1, unit="MW", zeros="not_all_day"),
    "wind_onshore_forecast": SeriesSpec(lag=1, unit="MW", zeros="not_all_day"),
    "wind_offshore_forecast": SeriesSpec(lag=1, unit="MW"),
    "solar_forecast": SeriesSpec(lag=1, unit="MW"),
    "renewables_forecast": SeriesSpec(lag=1, unit="MW", zeros="not_all_day"),
    "temperature": SeriesSpec(lag=2, unit="°C", zeros="not_all_day"),
    "temperature_forecast": SeriesSpec(lag=0, unit="°C", zeros="not_all_day"),
    "irradiance": SeriesSpec(lag=2, unit="W/m²"),
    "irradiance_forecast": SeriesSpec(lag=0, unit="W/m²"),
    "wind_speed": SeriesSpec(lag=2, unit="m/s", zeros="not_all_day"),
    "wind_speed_forecast": SeriesSpec(lag=0, unit="m/s", zeros="not_all_day"),
    "weather_wind_power": SeriesSpec(lag=0, unit="%"),
    "weather_wind_power_nearby": SeriesSpec(lag=0, unit="%"),
    "weather_solar_power": SeriesSpec(lag=0, unit="%"),
    "weather_heating": SeriesSpec(lag=0, unit="K"),
    "weather_cooling": SeriesSpec(lag=0, unit="K"),
    "gas_price": SeriesSpec(lag=2, zeros="never"),
    "coal_price": SeriesSpec(lag=2, zeros="never"),
    "oil_price": SeriesSpec(lag=2, zeros="never"),
    "carbon_price": SeriesSpec(lag=2, zeros="never"),
    "power": SeriesSpec(lag=2, unit="MW"),
}

LOADS = ("load_forecast", "zonal_load_forecast", "national_load_forecast", "load_actual")

OTHERS_PRICES = ("early_price", "price_forecast")
"""The result of an auction that closes earlier, and someone else's forecast: each is a forecast of the target."""

MOST_DAYS_AHEAD = 7
