from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from epf_pipeline.features.day_and_week import day_and_week
from epf_pipeline.methods.papers.echo_state import EchoState, ridge_readout
from epf_pipeline.methods.papers.mlp_static import DailyPerceptron
from epf_pipeline_tests.simulated import demo_table

TABLE, DAY = demo_table(), date(2024, 3, 6)
HISTORY = TABLE.view(DAY, 365)


def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("units", [10, 80])
def test_the_readout_is_ridge_regression_with_fewer_or_more_units_than_days(units):
    states, targets = rng().normal(size=(2, 40, units)), rng().normal(5, size=(40, 24))
    expected = np.mean([Ridge(alpha=3).fit(x, targets).predict(x) for x in states], axis=0)
    assert ridge_readout(states, targets, 3)(states) == pytest.approx(expected)


def test_reservoirs_have_their_radius_and_connectivity():
    drawn = EchoState(size=100).draw(rng())
    assert np.abs(np.linalg.eigvals(drawn.recurrent)).max(axis=1) == pytest.approx(np.ones(5))
    assert (drawn.recurrent != 0).mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("scaling", ["none", "last_week"])
def test_the_forecast_equals_the_equations_run_through_all_the_history(scaling):
    method = EchoState(size=30, leak=0.5, spectral_radius=0.9, reservoirs=2, scaling=scaling)
    model, days = method.fit(HISTORY, rng()), day_and_week(HISTORY, scaling)
    outputs = []
    for w, w_in in zip(0.9 * model.reservoirs.recurrent, 0.01 * model.reservoirs.incoming, strict=True):
        x = [np.zeros(30)]
        for u in days.inputs:
            x.append(0.5 * x[-1] + 0.5 * np.tanh(w_in @ [*u, 1] + w @ x[-1]))
        outputs.append(Ridge(alpha=0.1).fit(x[1:-1], days.targets).predict(x[-1:]))
    expected = days.prices(np.mean(outputs, axis=0))[0]
    assert method.predict(model, HISTORY) == pytest.approx(expected)
    assert method.predict(replace(model, day=date.min, states=None), HISTORY) == pytest.approx(expected, abs=0.01)


def test_daily_updates_equal_a_new_fit_of_the_same_reservoirs():
    method, start = EchoState(size=30, window=500), DAY - timedelta(days=5)
    model = method.fit(TABLE.view(start, 500), rng())
    for days in range(1, 6):
        history = TABLE.view(start + timedelta(days=days), 500)
        model = method.update(model, history)
    assert method.predict(model, history) == pytest.approx(method.predict(method.fit(history, rng()), history))


def test_rows_hold_yesterday_and_last_week():
    days, p = day_and_week(HISTORY, "none"), HISTORY.prices
    assert days.inputs[-1] == pytest.approx([*p[-1], *p[-7]])
    assert days.inputs[0] == pytest.approx([*p[6], *p[0]])
    assert days.targets[0] == pytest.approx(p[7])


@pytest.mark.parametrize("method", [EchoState(size=30), DailyPerceptron(epochs=20)])
def test_a_fitted_network_follows_a_change_of_level_and_unit(method):
    model = method.fit(HISTORY, rng())
    later = TABLE.view(DAY + timedelta(days=30), 365)
    shifted = replace(later, prices=10 * later.prices + 300)
    assert method.predict(model, shifted) == pytest.approx(10 * method.predict(model, later) + 300)


def test_after_a_day_unlike_any_other_the_forecast_stays_within_what_was_seen():
    method, later = EchoState(size=30), TABLE.view(DAY + timedelta(days=30), 365)
    crashed = replace(later, prices=np.vstack([later.prices[:-1], np.where(np.arange(24) % 12 < 4, -500, 3000)]))
    seen, today = day_and_week(HISTORY, "last_week").targets, day_and_week(crashed, "last_week", rows=1)
    model = method.fit(HISTORY, rng())
    wild = replace(model, readout=replace(model.readout, weights=100 * model.readout.weights))
    forecast = method.predict(wild, crashed)
    assert [forecast.min(), forecast.max()] == pytest.approx(today.prices(np.array([[seen.min(), seen.max()]]))[0])
