"""How far the issues for later days are believed."""

from datetime import date

import numpy as np
import pytest

from epf_pipeline.features.history import History, LaterDays
from epf_pipeline.features.later_inputs import expected_input

DAYS, LATER = 120, 6
RNG = np.random.default_rng(0)
LEVELS, COURSES = RNG.normal(100, 20, (DAYS + 1 + LATER, 1)), RNG.normal(0, 10, (DAYS + 1 + LATER, 24))
AHEAD = np.arange(DAYS + 1)[:, None] + np.arange(1, LATER + 1)
WIND = LEVELS + COURSES
CAME = WIND[AHEAD]
USELESS = RNG.permutation(CAME)


def errors(issues):
    """(LATER, 24), on the last morning."""
    flags, later_flags = np.zeros(DAYS + 1, bool), np.zeros(LATER, bool)
    history = History(
        date(2024, 5, 1),
        np.zeros((DAYS, 24)),
        ~flags[1:],
        np.arange(DAYS + 1) % 7,
        flags,
        flags,
        inputs={"wind": WIND[: DAYS + 1]},
        lags={"wind": 0},
        later=LaterDays(later_flags, later_flags, {} if issues is None else {"wind": issues}, {}),
    )
    return expected_input(history, "wind")[-1] - CAME[-1]


def size(values):
    return np.abs(values).mean()


def test_each_lead_is_believed_as_far_as_its_own_record_deserves():
    first_three = np.arange(LATER)[:, None] < 3
    found, without = errors(np.where(first_three, CAME, USELESS)), errors(None)
    assert size(found[:3]) < 0.15 * size(without[:3])
    assert size(found[3:] - without[3:]) < 0.3 * size((USELESS - CAME)[-1, 3:] - without[3:])


def test_a_right_level_is_taken_without_its_wrong_course():
    found = errors(LEVELS[AHEAD] + RNG.permutation(COURSES)[AHEAD])
    assert size(found.mean(axis=1)) < 0.2 * size(errors(None).mean(axis=1))
    assert size(found) == pytest.approx(size(COURSES[-LATER:]), rel=0.12)


def test_a_lasting_bias_is_taken_off_and_one_that_has_ended_is_forgotten():
    assert 0 < errors(CAME + 30).mean() < 8
    first_half = np.arange(DAYS + 1)[:, None, None] < DAYS / 2
    assert abs(errors(CAME + 30 * first_half).mean()) < 8


def test_a_lead_without_an_issue_gets_the_usual_values():
    issues = CAME.copy()
    issues[:, -1] = np.nan
    np.testing.assert_allclose(errors(issues)[-1], errors(None)[-1])
