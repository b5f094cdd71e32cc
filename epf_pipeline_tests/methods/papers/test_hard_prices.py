"""The recurrent, neuro-fuzzy and other hour-by-hour methods on prices that no paper met."""

import numpy as np
import pytest

from epf_pipeline.methods.papers import mlp_hourly, neuro_fuzzy, recurrent
from epf_pipeline.methods.registry import with_parameters
from epf_pipeline.methods.statistical import arima
from epf_pipeline_tests.methods.histories import daily_wave, history_of

METHODS = {
    name: entry.method
    for family in (recurrent, neuro_fuzzy, mlp_hourly, arima)
    for name, entry in family.METHODS.items()
}
METHODS["arima"] = with_parameters(METHODS["arima"], {"order": (1, 1, 0)})
METHODS["elman_dcor"] = with_parameters(METHODS["elman_dcor"], {"epochs": 200})

pytestmark = pytest.mark.parametrize("name", METHODS)


def forecast_of_last_day(name, prices, fitted_on):
    method = METHODS[name]
    model = method.fit(history_of(prices[:fitted_on]), np.random.default_rng(0))
    for days in range(fitted_on + 1, len(prices)):
        model = method.update(model, history_of(prices[:days]))
    return method.predict(model, history_of(prices[:-1]))


@pytest.mark.parametrize("price", [0.0, -35.0])
def test_a_constant_price_with_the_least_history(name, price):
    days = METHODS[name].min_days
    assert forecast_of_last_day(name, np.full((days + 2, 24), price), days) == pytest.approx(price, abs=0.01)


def test_a_tenfold_level_is_followed_within_ten_days(name):
    prices = daily_wave(51)
    prices[40:] *= 10
    assert np.abs(forecast_of_last_day(name, prices, 40) - prices[-1]).mean() < 0.3 * prices[-1].mean()


def test_a_spike_leaves_no_lasting_harm(name):
    prices = daily_wave(51)
    prices[20, 18], prices[41, 8] = 4000, -500
    errors = np.abs(forecast_of_last_day(name, prices, 40) - prices[-1])
    assert errors.mean() < 6
