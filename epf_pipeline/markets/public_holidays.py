"""Public holidays of a market, and the days that are off in all but name."""

from datetime import date

import holidays
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epf_pipeline.errors import ConfigError
from epf_pipeline.markets.clock import DAY, days_between


def holiday_flags(code: str | None, first: date, last: date, customary: bool = True) -> NDArray[np.bool_]:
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
    if customary:
        dates.update(day for year in range(first.year, last.year + 1) for day in _days_off(country, year))
    return np.array([day in dates for day in days], dtype=bool)


def _days_off(country: str, year: int) -> list[date]:
    """No law names these, but the country's load on them is nearer to a Sunday's than to a working day's."""
    easter = (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date()
    midsummer_eve = date(year, 6, 19) + (4 - date(year, 6, 19).weekday()) % 7 * DAY
    christmas_eve, new_years_eve, constitution_day = date(year, 12, 24), date(year, 12, 31), date(year, 6, 5)
    maundy_thursday, carnival = easter - 3 * DAY, easter - 47 * DAY
    return {
        "SE": [midsummer_eve, christmas_eve, new_years_eve],
        "DK": [constitution_day, christmas_eve],
        "ES": [maundy_thursday],
        "PT": [carnival],
    }.get(country, [])
