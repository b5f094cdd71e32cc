"""What the weather can be, for downloads and users' tables alike."""

RANGES = {"wind": (0, 70), "radiation": (-10, 1400), "temperature": (-70, 60)}
"""Of an hour: the wind at 100 m in m/s, radiation in W/m², and the temperature in °C."""
