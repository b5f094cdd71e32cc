"""What the weather can be, for downloads and users' tables alike."""

RANGES = {"wind": (0, 70), "radiation": (-10, 1400), "temperature": (-70, 60)}
"""Of an hour: the wind at 100 m in m/s, radiation in W/m², and the temperature in °C."""


def is_too_windy(mean: float, hours: float) -> bool:
    """Whether a mean wind is too high for m/s, as one in km/h is.

    The limit is 28 for a day, 18 for a week and 15 for a month. In Sweden, Germany and France from 2022 to 2025, the
    windiest had 19, 13 and 11, and the open sea has about a third more.
    """
    return bool(mean > 12 + 80 / hours**0.5)
