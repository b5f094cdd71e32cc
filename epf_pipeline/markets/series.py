"""The series that a market can hold, and when each becomes known."""

from pydantic import BaseModel, ConfigDict, Field


class SeriesSpec(BaseModel):
    """`lag` is in days: the forecast for day D may read the series through day D - lag.

    A series that nobody declared gets the lag of a measurement, which cannot leak.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    lag: int = Field(default=2, ge=0, le=60)
    unit: str = ""
    weekly: bool = False
    """Follows the working week, which decides what stands in for a missing day."""
    use: bool = True
    """False keeps the series in the lake and away from the methods."""


# Wind and solar forecasts for D may be published after the auction, so only those for D-1 are safe.
KNOWN_SERIES: dict[str, SeriesSpec] = {
    "price": SeriesSpec(lag=1, unit="{currency}/MWh", weekly=True),
    "load_forecast": SeriesSpec(lag=0, unit="MW", weekly=True),
    "zonal_load_forecast": SeriesSpec(lag=0, unit="MW", weekly=True),
    "load_actual": SeriesSpec(lag=2, unit="MW", weekly=True),
    "generation_forecast": SeriesSpec(lag=1, unit="MW", weekly=True),
    "wind_forecast": SeriesSpec(lag=1, unit="MW"),
    "solar_forecast": SeriesSpec(lag=1, unit="MW"),
    "renewables_forecast": SeriesSpec(lag=1, unit="MW"),
    "temperature": SeriesSpec(lag=2, unit="°C"),
    "temperature_forecast": SeriesSpec(lag=0, unit="°C"),
    "irradiance": SeriesSpec(lag=2, unit="W/m²"),
    "irradiance_forecast": SeriesSpec(lag=0, unit="W/m²"),
    "wind_speed": SeriesSpec(lag=2, unit="m/s"),
    "wind_speed_forecast": SeriesSpec(lag=0, unit="m/s"),
    "gas_price": SeriesSpec(lag=2),
    "coal_price": SeriesSpec(lag=2),
    "oil_price": SeriesSpec(lag=2),
    "carbon_price": SeriesSpec(lag=2),
    "power": SeriesSpec(lag=2, unit="MW"),
}
