from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.evaluation.grids import default_grid, parse_grid
from epf_pipeline.evaluation.validation import Period, grid_points, grid_search, hold_out, k_fold, window_sweep
from epf_pipeline.methods.registry import built_in_methods, with_parameters
from epf_pipeline.methods.statistical.baselines import Mean, Naive
from epf_pipeline_tests.simulated import demo_market, demo_series, demo_table

X, Y = np.random.default_rng(0).normal(size=(60, 3)), np.random.default_rng(1).normal(size=60)
PRICES = demo_series()["price"]
PERIOD = Period(demo_table(), demo_market().clock, PRICES, date(2023, 1, 10), date(2023, 2, 10))


def ridge(inputs, targets):
    return Ridge().fit(inputs, targets).predict


def test_hold_out_forecasts_the_last_rows_from_the_first():
    forecasts = hold_out(ridge, X, Y, 0.7)
    assert np.isnan(forecasts[:42]).all()
    assert forecasts[42:] == pytest.approx(Ridge().fit(X[:42], Y[:42]).predict(X[42:]))
    with pytest.raises(ConfigError, match="leaves none"):
        hold_out(ridge, X, Y, 1.0)


def test_k_fold_agrees_with_scikit_learn():
    folds = np.arange(60) // 13
    assert k_fold(ridge, X, Y, folds) == pytest.approx(
        cross_val_predict(Ridge(), X, Y, groups=folds, cv=LeaveOneGroupOut())
    )


def test_a_search_scores_all_points_on_the_days_that_they_share():
    search = grid_search(Naive(), {"lag": [14, 300, 3, 7]}, PERIOD)
    assert (search.days[0], search.days[-1]) == (date(2023, 1, 15), date(2023, 2, 10))
    hours = PERIOD.clock.periods(search.days[0], search.days[-1])
    expected = {lag: (PRICES - PRICES.shift(24 * lag))[hours].abs().mean() for lag in (1, 3, 7, 14)}
    assert search.untuned == pytest.approx(expected.pop(1))
    assert [trial.settings["lag"] for trial in search.trials] == [*sorted(expected, key=expected.get), 300]
    assert [trial.score for trial in search.trials[:3]] == pytest.approx(sorted(expected.values()))
    assert "not enough history" in search.trials[-1].fault


def test_a_search_with_nothing_to_score_says_why():
    with pytest.raises(MissingDataError, match="not enough history"):
        grid_search(Naive(), {"lag": [300]}, PERIOD)
    with pytest.raises(MissingDataError, match="observed value"):
        grid_search(Naive(), {"lag": [1]}, replace(PERIOD, observed=PRICES[:24]))


def test_a_moving_window_moves_and_a_static_one_does_not():
    forecasts = window_sweep(Mean(), [2], PERIOD, static_window=5)
    start, last_day = PERIOD.clock.instant(PERIOD.first), PERIOD.clock.instant(PERIOD.last)
    assert forecasts["static"].to_numpy() == pytest.approx(PRICES[PRICES.index < start][-120:].mean())
    assert forecasts[2][last_day + pd.Timedelta(hours=3)] == pytest.approx(PRICES[PRICES.index < last_day][-48:].mean())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=1, .5,1e-3,-2", [1, 0.5, 0.001, -2]),
        ("a=daily,last_week,'b, c'", ["daily", "last_week", "b, c"]),
        ("a=true,False", [True, False]),
        ("a=[16,8],[],[esn,lear_56]", [[16, 8], [], ["esn", "lear_56"]]),
    ],
)
def test_grid_values_are_read(text, values):
    assert parse_grid([text]) == {"a": values}


@pytest.mark.parametrize("axes", [["a"], ["a="], ["=1"], ["a=1,,2"], ["a=[1"], ["a=1 2"], ["a=0,05"], ["a=1", "a=2"]])
def test_a_garbled_grid_is_refused(axes):
    with pytest.raises(ConfigError, match="--grid"):
        parse_grid(axes)


def test_every_default_grid_holds_valid_and_distinct_settings():
    for entry in built_in_methods().values():
        points = grid_points(default_grid(entry.method))
        assert len({with_parameters(entry.method, point).model_dump_json() for point in points}) == len(points)
