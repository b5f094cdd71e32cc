"""Tests that need the extra `foundation` and its weights run under `make test-foundation` alone."""

import os

import pytest

from epf_pipeline.methods.registry import Registry

needs_weights = pytest.mark.skipif(not os.environ.get("EPF_TEST_FOUNDATION"), reason="see `make test-foundation`")

EVERY_METHOD = [pytest.param(name, marks=[needs_weights] * (name == "chronos")) for name in Registry().entries]
