from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import time_machine
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.markets.clock import DAY, MarketClock

ZONES = [
    "Europe/Rome",
    "America/New_York",
    "UTC",
    "Asia/Kolkata",
    "America/Sao_Paulo",
    "America/Santiago",
    "America/Havana",
]
ROME = MarketClock("Europe/Rome")


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Rome", date(2024, 3, 31), 23),
        ("Europe/Rome", date(2024, 10, 27), 25),
        ("Europe/Rome", date(2024, 10, 28), 24),
        ("America/New_York", date(2006, 4, 2), 23),
        ("America/Sao_Paulo", date(2017, 10, 15), 23),  # the clocks change at midnight
        ("America/Sao_Paulo", date(2018, 2, 17), 25),
    ],
)
def test_a_day_has_its_real_hours(zone, day, hours):
    clock = MarketClock(zone)
    assert len(clock.from_grid(np.zeros((1, 24)), day)) == hours
    assert len(clock.from_grid(np.zeros((1, 96)), day)) == 4 * hours


def test_the_spring_hour_is_the_mean_of_its_neighbours_and_the_autumn_hour_that_of_the_pair():
    for day, start in ((date(2024, 3, 31), [0, 1, 1.5, 2]), (date(2024, 10, 27), [0, 1, 2.5, 4])):
        periods = ROME.periods(day, day)
        assert ROME.to_grid(pd.Series(np.arange(len(periods)), periods), day, day)[0, :4].tolist() == start


@given(st.sampled_from(ZONES), st.dates(date(2005, 1, 1), date(2030, 1, 1)), st.sampled_from([15, 60]))
def test_the_grid_agrees_with_asking_the_clock_about_each_period(zone, first, minutes):
    clock, last = MarketClock(zone), first + 130 * DAY
    periods = clock.periods(first, last, minutes)
    values = pd.Series(np.random.default_rng(0).normal(size=len(periods)), periods)
    slots = defaultdict(list)
    shown = [instant.astimezone(ZoneInfo(zone)) for instant in periods.to_pydatetime()]
    keys = [((at.date() - first).days, (at.hour * 60 + at.minute) // minutes) for at in shown]
    for key, value in zip(keys, values, strict=True):
        slots[key].append(value)

    grid = clock.to_grid(values, first, last, minutes)

    assert np.isfinite(grid).all()
    expected = [sum(slots[key]) / len(slots[key]) for key in keys]
    np.testing.assert_allclose(clock.from_grid(grid, first), expected)
    assert clock.delivery_days(periods).tolist() == [at.date() for at in shown]


def test_tomorrow_at_midnight_of_the_25_hour_day_is_the_next_day():
    with time_machine.travel(datetime(2024, 10, 26, 22, tzinfo=UTC) + timedelta(seconds=1)):
        assert (ROME.today(), ROME.tomorrow()) == (date(2024, 10, 27), date(2024, 10, 28))
