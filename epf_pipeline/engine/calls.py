"""What surrounds a call into a method: the seed of a fit, and the words for a fault."""

import zlib
from typing import Any

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Method


def fitted(method: Method, history: History) -> Any:
    """The seed comes from the method and the day alone, so that any run finds the same model."""
    seed = [zlib.crc32(type(method).__name__.encode()), history.day.toordinal()]
    return method.fit(history, np.random.default_rng(seed))


def described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
