import numpy as np
import pandas as pd
import pytest
from statsmodels.stats import dist_dependence_measures

from epf_pipeline.evaluation.lags import distance_correlation_by_lag, pearson_by_lag, strongest_lags
from epf_pipeline.features.dependence import differencing_order, distance_correlation


def test_pearson_equals_pandas_with_gaps_and_another_source():
    rng = np.random.default_rng(0)
    price, load = (pd.Series(rng.normal(size=300).cumsum()) for _ in range(2))
    price[40:45] = np.nan
    lags = [0, 1, 24]
    assert pearson_by_lag(price, lags).tolist() == pytest.approx([price.autocorr(lag) for lag in lags])
    assert pearson_by_lag(price, lags, load).tolist() == pytest.approx([price.corr(load.shift(lag)) for lag in lags])


@pytest.mark.parametrize("size", [3, 17, 200])
def test_distance_correlation_equals_statsmodels(size):
    rng = np.random.default_rng(size)
    x = rng.normal(size=size).round(1)
    y = 1000 + x**2 + rng.normal(size=size)
    assert distance_correlation(x, y) == pytest.approx(dist_dependence_measures.distance_correlation(x, y))


def test_distance_correlation_finds_a_lag_that_pearson_misses():
    source = np.random.default_rng(1).uniform(-1, 1, 1000)
    target = np.roll(source, 5) ** 2 + 0.1 * np.roll(source, 2)
    assert strongest_lags(pearson_by_lag(target, range(10), source), 1) == (2,)
    assert strongest_lags(distance_correlation_by_lag(target, range(10), source), 1) == (5,)


@pytest.mark.parametrize("by_lag", [pearson_by_lag, distance_correlation_by_lag])
def test_undefined_correlations_are_missing_and_bad_requests_refused(by_lag):
    assert by_lag(np.full(50, 0.1), [1]).isna().all()
    assert strongest_lags(by_lag(np.arange(50), [1, 49, 80]), 3) == (1,)
    with pytest.raises(ValueError, match="cannot be -1"):
        by_lag(np.arange(50), [-1])
    with pytest.raises(ValueError, match="one length"):
        by_lag(np.arange(50), [1], np.arange(49))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_differencing_order_undoes_integration(order):
    series = np.random.default_rng(2).normal(size=1000)
    for _ in range(order):
        series = series.cumsum()
    assert differencing_order(series) == order
