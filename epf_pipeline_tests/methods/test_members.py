"""The ensemble's members on awkward histories, and their accuracy."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.learned.boosted_trees import huber_ridge
from epf_pipeline.methods.learned.member import MIN_DAYS
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_market, demo_series, demo_table

REGISTRY = Registry()
FIRST, ANCHOR, LAST = date(2024, 1, 1), date(2024, 4, 1), date(2024, 4, 14)

each_member = pytest.mark.parametrize("name", [*Ensemble().members, "boosted_trees"])


@pytest.fixture(scope="module")
def table():
    return demo_table(FIRST, LAST)


def actual(table, first, last):
    return table.target.values[table.row(first) + 1 : table.row(last) + 2]


def forecast(name, fitted_on, today=None):
    method = REGISTRY[name]
    model = method.fit(fitted_on, np.random.default_rng(0))
    return method.predict(method.update(model, today or fitted_on), today or fitted_on)


@each_member
def test_three_months_of_history_beat_the_naive_forecast_by_far(name, table):
    ours, naive = (backtest(REGISTRY[each], table, ANCHOR, LAST).grid for each in (name, "naive_standard"))
    prices = actual(table, ANCHOR, LAST)
    assert np.abs(ours - prices).mean() < 0.4 * np.abs(naive - prices).mean()


@each_member
@pytest.mark.parametrize("price", [0, -20, 3000])
def test_constant_prices_and_inputs_give_that_price(name, price, table):
    history = table.view(ANCHOR, MIN_DAYS)
    flat = np.zeros((MIN_DAYS + 1, 24))
    history = replace(history, prices=flat[1:] + price, inputs={"a": flat, "b": flat + 7}, lags={"a": 0, "b": 2})
    np.testing.assert_allclose(forecast(name, history), price, atol=1e-3)


@each_member
def test_a_tenfold_price_level_is_followed_within_a_week_and_never_overshot(name):
    market, series = demo_market(first_day=FIRST), demo_series(FIRST, LAST)
    series["price"].loc[market.clock.instant(ANCHOR) :] *= 10
    table = build_features(market, series)
    ours, naive = (backtest(REGISTRY[each], table, ANCHOR, LAST).grid for each in (name, "naive_standard"))
    prices = actual(table, ANCHOR, LAST)
    assert np.abs(ours - prices)[7:].mean() < np.abs(naive - prices)[7:].mean()
    assert np.abs(ours).max() < 1.5 * prices.max()


@each_member
def test_a_wild_input_does_not_give_a_wild_forecast(name, table):
    today = table.view(ANCHOR, 60, tuple(table.inputs))
    load = today.inputs["load_forecast"].copy()
    load[-1] *= 1000
    predicted = forecast(name, today, replace(today, inputs=today.inputs | {"load_forecast": load}))
    assert np.abs(predicted).max() < 10 * today.prices.max()


@each_member
def test_a_stand_in_is_no_training_target(name, table):
    history = table.view(ANCHOR, 40)
    history = replace(history, observed=np.arange(40) < 39)
    other = replace(history, prices=np.where(history.observed[:, None], history.prices, 999))
    method = REGISTRY[name]
    first, second = (method.predict(method.fit(each, np.random.default_rng(0)), history) for each in (history, other))
    np.testing.assert_array_equal(first, second)
    with pytest.raises(MissingDataError, match="has both its prices and a week before it"):
        forecast(name, replace(history, observed=np.arange(40) < 7))


@each_member
def test_a_restored_model_goes_on_to_the_very_same_forecasts(name, table):
    method = REGISTRY[name]
    first, *views = (table.view(ANCHOR + days * DAY, 60, tuple(table.inputs)) for days in range(5))
    model = method.fit(first, np.random.default_rng(0))
    kept = pickle.dumps(model)
    for view in views:
        model, restored = method.update(model, view), method.update(pickle.loads(kept), view)
        kept = pickle.dumps(restored)
        np.testing.assert_array_equal(method.predict(pickle.loads(kept), view), method.predict(model, view))


def test_a_target_that_arrives_late_is_learned_late_and_once():
    sun = demo_series(FIRST, LAST)["solar_forecast"]
    market = demo_market(first_day=FIRST, target="power")
    table = build_features(market, {"power": sun / 5000, "irradiance_forecast": sun / 40})
    method = REGISTRY["kernel_ridge_day"]
    views = [table.view(ANCHOR + days * DAY, 365, ("irradiance_forecast",)) for days in range(6)]
    model = method.fit(views[0], np.random.default_rng(0))
    fitted = len(model.posteriors.rows)
    for view in views[1:]:
        model = method.update(model, view)

    assert len(model.posteriors.rows) == fitted + 5
    np.testing.assert_allclose(
        method.predict(model, views[-1]), views[-1].inputs["irradiance_forecast"][-1] / 125, atol=0.5
    )


def test_huber_ridge_starts_as_ridge_and_then_discounts_outliers():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((9000, 2), np.float32), rng.uniform(0.5, 1, 9000).astype(np.float32)
    y = x[:, 0] + np.where(rng.random(9000) < 0.05, 20 * x[:, 1], 0)
    ridge = Ridge(alpha=300, fit_intercept=False).fit(np.column_stack([x, np.ones(9000)]), y, weights)
    np.testing.assert_allclose(huber_ridge(x, y, weights, rounds=1), ridge.coef_, atol=1e-4)
    assert abs(huber_ridge(x, y, weights)[1]) < ridge.coef_[1] / 5


def test_the_members_beat_the_published_networks_on_a_german_quarter(real_data):
    file = pd.read_csv(real_data / "benchmark" / "DE.csv", index_col=0)
    file.index = pd.to_datetime(file.index, utc=True).as_unit("us")
    file.columns = ["price", "load_forecast", "renewables_forecast"]
    table = build_features(build_market("bench_de", {}), dict(file.items()))
    first, last = date(2016, 4, 1), date(2016, 6, 30)
    # Its times are text, so the bare date of the next day sorts before all that day's hours.
    published = pd.read_csv(real_data / "benchmark" / "published" / "DE.csv", index_col=0).loc[
        str(first) : str(last + DAY)
    ]

    ours = np.mean([backtest(REGISTRY[name], table, first, last).grid for name in Ensemble().members], axis=0)

    prices = actual(table, first, last)
    np.testing.assert_allclose(published["Real price"], prices.ravel())
    assert np.abs(ours - prices).mean() < np.abs(published["DNN Ensemble"] - prices.ravel()).mean()
