"""Public holidays of a market."""

from datetime import date

import holidays
import numpy as np
from numpy.typing import NDArray

from epf_pipeline.errors import ConfigError
from epf_pipeline.markets.clock import days_between


def holiday_flags(code: str | None, first: date, last: date) -> NDArray[np.bool_]:
    """One flag per day from `first` to `last`. `code` is a country, or a country and subdivision: `US-MA`."""
    days = days_between(first, last)
    if not code:
        return np.zeros(len(days), dtype=bool)
    country, _, subdivision = code.partition("-")
    try:
        # Swedish law counts every Sunday as a holiday, which says nothing that the weekday does not.
        calendar = (
            holidays.SE(years=range(first.year, last.year + 1), include_sundays=False)
            if country == "SE"
            else holidays.country_holidays(country, subdivision or None, range(first.year, last.year + 1))
        )
    except NotImplementedError:
        raise ConfigError(
            f"No holiday calendar is known for '{code}'. Set `holidays` to an ISO country code such as "
            '"IT", or to a country and subdivision such as "US-MA".'
        ) from None
    dates = set(calendar)
    return np.array([day in dates for day in days], dtype=bool)
