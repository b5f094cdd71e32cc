"""Training rows keep three digits, which is more than they know, so that a pickled model needs half the room."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Singles


def rounded(values: NDArray[Any]) -> Singles:
    """To numbers that half precision holds exactly."""
    return values.astype(np.float16).astype(np.float32)


def halved(values: NDArray[Any]) -> NDArray[Any]:
    """In half precision, if that loses nothing."""
    if values.dtype != np.float32:
        return values
    short = values.astype(np.float16)
    return short if np.array_equal(short, values) else values


def restored(values: NDArray[Any]) -> NDArray[Any]:
    """Undoes `halved`."""
    return values.astype(np.float32) if values.dtype == np.float16 else values
