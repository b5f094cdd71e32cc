"""Columns brought to zero mean and unit spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epf_pipeline.arrays import Singles

_LEAST_DEVIATION = 0.3
"""Keeps a column that hardly moved in training, such as a rare flag, from being blown up."""

_MOST_DEVIATIONS = 6
"""A model has seen next to nothing further out than this."""


@dataclass(frozen=True)
class Standardiser:
    """Centres and scales each column as in the training rows, and caps what lies far outside them.

    NaN is a missing value. It counts for nothing in training, and becomes the mean.
    """

    mean: Singles
    gain: Singles

    @classmethod
    def of(cls, rows: Singles, axis: int | tuple[int, ...] = 0) -> Self:
        """The rows lie along `axis`."""
        known = ~np.isnan(rows)
        count = np.maximum(known.sum(axis, keepdims=True), 1)
        mean = (np.where(known, rows, 0).sum(axis, float, keepdims=True) / count).astype(np.float32)
        variance = (np.where(known, rows - mean, 0) ** 2).sum(axis, float, keepdims=True) / count
        return cls(mean, (1 / np.maximum(np.sqrt(variance), _LEAST_DEVIATION)).astype(np.float32))

    def __call__(self, rows: Singles) -> Singles:
        standard = ((rows - self.mean) * self.gain).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        standard[np.isnan(standard)] = 0
        return standard
