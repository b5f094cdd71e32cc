import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample

from epf_pipeline.methods.statistical.arima import Arima
from epf_pipeline_tests.methods.histories import history_of


def series(differences):
    values = arma_generate_sample([1, -0.5], [1, 0.3], 300, distrvs=np.random.default_rng(0).standard_normal)
    for _ in range(differences):
        values = values.cumsum()
    return 40 + values


def with_one_live_hour(values, observed=None):
    prices = np.zeros((len(values), 24))
    prices[:, 3] = values
    return history_of(prices, observed)


@pytest.mark.parametrize("order", [(3, 1, 0), (1, 1, 1), (1, 0, 1), (1, 2, 0), (0, 1, 0)], ids=str)
def test_the_forecast_is_that_of_statsmodels_on_the_undifferenced_prices(order):
    values, method = series(order[1]), Arima(order=order)
    history = with_one_live_hour(values)
    forecast = method.predict(method.fit(history, np.random.default_rng(0)), history)
    assert forecast[3] == pytest.approx(ARIMA(values, order=order).fit().forecast()[0], abs=0.02)
    assert not np.delete(forecast, 3).any()


def test_stand_in_days_do_not_move_the_estimate():
    values, observed = series(1), np.arange(300) % 50 != 20
    first, second = (
        Arima().fit(with_one_live_hour(np.where(observed, values, filler), observed), np.random.default_rng(0))[3]
        for filler in (0, 999)
    )
    assert first.ar == pytest.approx(second.ar)
    assert first.ar[1] < -0.5
