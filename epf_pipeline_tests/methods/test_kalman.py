from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from epf_pipeline.methods.statistical.empirical import weekday_coefficients
from epf_pipeline.methods.statistical.kalman import Kalman, KalmanWeekly
from epf_pipeline_tests.simulated import demo_table

HISTORY = replace(demo_table().view(date(2024, 3, 6), 60), observed=np.arange(60) != 57)


def textbook_forecast(history, days_in_state, transition_on, q, r):
    """All 24 hours in one state vector, filtered through the whole history."""
    size = 24 * days_in_state
    x, p, h = history.prices[:days_in_state][::-1].ravel(), np.eye(size), np.eye(24, size)
    for day in range(days_in_state, len(history) + 1):
        f = np.kron(transition_on(history.weekday[day]), np.eye(24))
        x, p = f @ x, f @ p @ f.T + q * np.eye(size)
        if day < len(history) and history.observed[day]:
            k = p @ h.T @ np.linalg.inv(h @ p @ h.T + r * np.eye(24))
            x, p = x + k @ (history.prices[day] - h @ x), p - k @ h @ p
    return h @ x


@pytest.mark.parametrize(("q", "r"), [(10, 1), (1, 1), (1, 10)])
def test_the_random_walk_equals_the_textbook_filter(q, r):
    method = Kalman(process_noise=q, measurement_noise=r)
    expected = textbook_forecast(HISTORY, 1, lambda weekday: np.eye(1), q, r)
    assert method.predict(method.fit(HISTORY, None), HISTORY) == pytest.approx(expected, abs=0.02)


def test_one_shared_covariance_equals_the_filter_with_168_states():
    def transition_on(weekday):
        a, b = weekday_coefficients(HISTORY, 60)[weekday]
        return np.vstack([[a, 0, 0, 0, 0, 0, b], np.eye(6, 7)])

    method = KalmanWeekly()
    expected = textbook_forecast(HISTORY, 7, transition_on, 10, 1)
    assert method.predict(method.fit(HISTORY, None), HISTORY) == pytest.approx(expected, abs=0.01)
