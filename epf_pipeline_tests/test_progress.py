"""The time left, against simulated backfills whose true end is known."""

import logging

import numpy as np
import pytest

from epf_pipeline import progress
from epf_pipeline.progress import Pace, progress_bar
from epf_pipeline_tests.processes import wait_for


def batch_ends(seconds, workers):
    """As the runner works: the first batch alone, the rest on a pool that takes time to start, and all in order."""
    ends, free = [seconds[0]], [seconds[0] + 5 * (workers > 1)] * workers
    for cost in seconds[1:]:
        free.sort()
        free[0] += cost
        ends.append(max(ends[-1], free[0]))
    return ends


def estimates(seconds, days, workers):
    """Each second's estimate over the time really left, or NaN. A batch's days arrive a millisecond apart."""
    arrivals = sorted(end + day / 1000 for end in batch_ends(seconds, workers) for day in range(days))
    pace, ratios = Pace(len(arrivals)), []
    for now in np.arange(0.5, arrivals[-1]):
        while arrivals[pace.done] <= now:
            pace.advance(1, arrivals[pace.done])
        ratios.append((pace.seconds_left(now) or np.nan) / (arrivals[-1] - now))
    return np.array(ratios)


COSTS = {
    "even": np.full(40, 10.0),
    "a slow start": np.r_[100.0, np.full(39, 10.0)],
    "a growing window": np.linspace(1, 20, 40),
    "a window that fills": np.minimum(np.linspace(2, 40, 40), 12),
    "a few long fits": np.full(8, 50.0),
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("shape", COSTS)
def test_an_estimate_is_within_a_factor_of_two(shape, workers):
    rng, costs = np.random.default_rng(0), COSTS[shape]
    ratios = np.concatenate([estimates(costs * rng.lognormal(0, 0.15, len(costs)), 14, workers) for _ in range(20)])
    shown = ratios[~np.isnan(ratios)]
    assert ((shown > 0.5) & (shown < 2)).all(), (shown.min(), shown.max())
    if shape == "even":
        assert len(shown) > len(ratios) / 3


def test_one_long_batch_gets_no_estimate():
    assert np.isnan(estimates([99.0, 27.0], 45, workers=1)).all()


def test_a_step_that_finishes_nothing_still_says_that_it_is_working(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.05)
    with caplog.at_level(logging.INFO, "epf_pipeline"), progress_bar("dnn", 90, "days"):
        wait_for(lambda: caplog.messages, "a line")
    assert caplog.messages[0].startswith("dnn: 0 of 90 days done after ")
