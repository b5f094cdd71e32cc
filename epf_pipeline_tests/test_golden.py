"""A lake refits a day only if the method's version changed, so a forecast must not move without it."""

import numpy as np
import pytest

from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.foundation import EVERY_METHOD
from epf_pipeline_tests.golden import forecasts_of, pinned, version_of

RECORD = "record it with `python -m epf_pipeline_tests.golden`"

# Per MWh. Training amplifies the rounding of the processor's vector instructions; between three instruction sets,
# these forecasts differed by up to a third of their tolerance and all others by less than 0.0002.
TOLERANCE = {"dnn": 0.15, "ensemble": 0.15, "elman_dcor": 3.0, "chronos": 0.01}
# Later days are fed with forecasts, whose rounding can cross a tree's split: 0.29 between releases of the libraries.
LATER_TOLERANCE = TOLERANCE | {"boosted_trees": 1.0}
# A chance is no price, and is mostly near zero. So this is a share of it, and the last digit that is pinned.
CHANCE_TOLERANCE = 0.1, 0.00011


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_forecasts_move_only_with_the_version(name):
    before = pinned().get(name, {})
    assert before.pop("version", None) == version_of(name), f"{name} has a new version: {RECORD}"
    now = forecasts_of(name)
    advice = f"{name} forecasts differently. If that is meant, raise its `version` and {RECORD}"
    assert now.keys() == before.keys(), advice
    for part, values in now.items():
        tolerance = (LATER_TOLERANCE if part.startswith("later") else TOLERANCE).get(name, 0.002)
        relative, absolute = CHANCE_TOLERANCE if part.endswith("chance") else (0, tolerance)
        np.testing.assert_allclose(values, before[part], rtol=relative, atol=absolute, err_msg=advice)


def test_nothing_is_pinned_for_a_method_that_is_gone():
    assert pinned().keys() == Registry().entries.keys()
