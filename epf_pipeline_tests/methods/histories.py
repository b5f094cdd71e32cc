"""Made-up histories, for tests of a single method."""

from datetime import date, timedelta

import numpy as np

from epf_pipeline.features.history import History


def history_of(prices, observed=None, **inputs):
    """The days of `prices`, from 1 January 2024 on. Inputs are known for the delivery day."""
    days = len(prices)
    never = np.zeros(days + 1, dtype=bool)
    observed = np.ones(days, dtype=bool) if observed is None else observed
    day = date(2024, 1, 1) + timedelta(days)
    return History(day, prices, observed, np.arange(days + 1) % 7, never, never, inputs, dict.fromkeys(inputs, 0))


def daily_wave(days, noise=1.0):
    return 50 + 20 * np.sin(np.arange(24) * np.pi / 12) + np.random.default_rng(0).normal(0, noise, (days, 24))
