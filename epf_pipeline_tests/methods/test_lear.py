from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import median_abs_deviation

from epf_pipeline.engine.backtest import backtest
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.config import build_market
from epf_pipeline.methods.statistical.lear import METHODS, WINDOWS, AsinhScaler, Lear
from epf_pipeline_tests.methods.lear_recipe import recipe_forecast
from epf_pipeline_tests.simulated import demo_table

DAY = date(2024, 3, 5)


@pytest.fixture(scope="module")
def table():
    return demo_table()


def forecast(history, **parameters):
    method = Lear(**parameters)
    return method.predict(method.fit(history, None), history)


@pytest.mark.parametrize(("window", "inputs"), [(56, ("load_forecast", "wind_forecast")), (301, ())])
def test_forecast_equals_the_recipe_run_to_convergence(table, window, inputs):
    history = table.view(DAY, window, inputs)
    np.testing.assert_allclose(forecast(history), recipe_forecast(history, 1e-10, 10**6), atol=1e-3)


@pytest.mark.parametrize("market", ["NP", "FR", "DE"])
def test_long_windows_reproduce_the_published_forecasts(real_data, market):
    data, published = (
        pd.read_csv(real_data / "benchmark" / folder / f"{market}.csv", index_col=0, parse_dates=True)
        for folder in ("", "published")
    )
    data = data.tz_localize("UTC").set_axis(["price", "load_forecast", "wind_forecast"], axis=1)
    table = build_features(build_market(f"bench_{market.lower()}", {}), dict(data.items()))
    days = sorted(set(published.index.date))[::45]
    for window in (1092, 1456):
        ours = [forecast(table.view(day, window, tuple(table.inputs))) for day in days]
        theirs = [published.loc[str(day), f"LEAR {window}"] for day in days]
        assert np.abs(np.subtract(ours, theirs)).mean() < 0.05


@pytest.mark.parametrize("days", [48, 49])
def test_scaler_uses_the_median_and_the_normal_mad(days):
    values = np.random.default_rng(0).lognormal(size=(5, days))
    scaler = AsinhScaler.fit(values)
    np.testing.assert_allclose(scaler.median[:, 0], np.median(values, axis=1))
    np.testing.assert_allclose(scaler.spread[:, 0], median_abs_deviation(values, axis=1, scale="normal"))
    np.testing.assert_allclose(scaler.unscale(scaler.scale(values.copy())), values)


@pytest.mark.parametrize("window", [56, 400])
def test_units_of_an_input_do_not_matter_even_where_it_is_mostly_zero(table, window):
    history = table.view(DAY, window, ("solar_forecast",))
    in_gigawatts = replace(history, inputs={"solar_forecast": history.inputs["solar_forecast"] / 1000})
    np.testing.assert_allclose(forecast(in_gigawatts), forecast(history), atol=1e-5)


@pytest.mark.parametrize("window", [56, 400])
def test_constant_and_repeated_series_change_nothing(table, window):
    history = table.view(DAY, window, ("load_forecast",))
    load = history.inputs["load_forecast"]
    more = replace(history, inputs={"load_forecast": load, "again": load, "flat": np.full_like(load, 0.1)})
    np.testing.assert_allclose(forecast(more), forecast(history), atol=1e-5)


def test_a_daily_series_counts_as_one_column(table):
    history = table.view(DAY, 56, ("wind_forecast",))
    daily = replace(history, inputs={"gas": history.inputs["wind_forecast"][:, [12] * 24]})
    # scikit-learn's path goes astray on equal columns, so the recipe gets just one.
    single = replace(history, inputs={"gas": daily.inputs["gas"][:, :1]})
    np.testing.assert_allclose(forecast(daily), recipe_forecast(single, 1e-10, 10**6), atol=1e-3)


def test_a_wild_input_cannot_blow_up_the_forecast(table):
    history = table.view(DAY, 84, ("load_forecast",))
    load = history.inputs["load_forecast"].copy()
    load[-1] *= 1000
    wild = replace(history, inputs={"load_forecast": load})
    ceiling = history.prices.max() + 0.25 * np.ptp(history.prices)
    assert forecast(wild, overshoot=1000).max() > 5 * ceiling
    assert forecast(wild).max() == pytest.approx(ceiling)


def test_constant_prices_are_repeated(table):
    history = table.view(DAY, 400, ("load_forecast",))
    np.testing.assert_allclose(forecast(replace(history, prices=np.full((400, 24), -3.3))), -3.3)


def test_a_stand_in_day_is_no_target(table):
    history = table.view(DAY, 84)
    unobserved = replace(history, observed=np.arange(84) < 83)
    weights = Lear().fit(unobserved, None).weights
    np.testing.assert_allclose(weights, Lear().fit(table.view(date(2024, 3, 4), 83), None).weights, atol=1e-9)


def test_lear_is_the_mean_of_its_windows_and_long_ones_use_what_there_is(table):
    def run(name):
        return backtest(METHODS[name].method, table, DAY, DAY).grid

    np.testing.assert_allclose(run("lear"), np.mean([run(f"lear_{window}") for window in WINDOWS], axis=0))
    np.testing.assert_array_equal(run("lear_1092"), run("lear_1456"))
