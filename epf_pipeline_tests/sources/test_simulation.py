from datetime import date

import numpy as np

from epf_pipeline_tests.simulated import demo_market, demo_series


def test_a_day_does_not_depend_on_the_range_asked_for():
    short, long = demo_series(date(2023, 10, 28), date(2023, 10, 30)), demo_series()
    for name, values in short.items():
        assert len(values) == 73
        np.testing.assert_array_equal(values, long[name][values.index])


def test_prices_have_the_patterns_of_a_real_market():
    series = demo_series()
    price, clock = series["price"], demo_market().clock.wall_times(series["price"].index)
    assert price[clock.hour == 19].mean() > price[clock.hour == 3].mean() + 20
    assert price[clock.day_of_week < 5].mean() > price[clock.day_of_week == 6].mean() + 10
    assert series["solar_forecast"][clock.month == 6].mean() > 3 * series["solar_forecast"][clock.month == 12].mean()
    assert price.corr(series["wind_forecast"]) < -0.3
    assert 0.005 < (price < 0).mean() < 0.1
    assert price.max() > 3 * price.median()
