"""Min-max scaling to [-1, 1] that one extreme spike cannot flatten."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epf_pipeline.arrays import Floats

LIMIT = 2.0
"""Scaled values are cut off here: half the training range beyond either end of it."""


@dataclass(frozen=True)
class MinMax:
    middle: Floats
    half_width: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Along the first axis. An extreme counts up to the width of the central 98 % beyond that band."""
        least, low, high, most = np.quantile(values, [0, 0.01, 0.99, 1], axis=0)
        low, high = np.maximum(least, 2 * low - high), np.minimum(most, 2 * high - low)
        half_width = (high - low) / 2
        # An hour that never moved, such as a solar plant's dawn in winter, must leave room for when it does.
        floor = max(0.05 * half_width.max(), 1e-6 * np.abs(high).max(), 1e-9)
        return cls((low + high) / 2, np.maximum(half_width, floor))

    def scale(self, values: Floats) -> Floats:
        return (values - self.middle) / self.half_width

    def restore(self, scaled: Floats) -> Floats:
        return self.middle + self.half_width * scaled


def limited(scaled: Floats) -> Floats:
    return np.clip(scaled, -LIMIT, LIMIT)
