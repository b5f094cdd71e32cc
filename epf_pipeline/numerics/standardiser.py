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
    """Centres and scales the last axis as in the training rows, and caps what lies far outside them."""

    mean: Singles
    gain: Singles

    @classmethod
    def of(cls, rows: Singles) -> Self:
        columns = rows.reshape(-1, rows.shape[-1])
        deviation = np.maximum(columns.std(axis=0, dtype=float), _LEAST_DEVIATION)
        return cls(columns.mean(axis=0, dtype=float).astype(np.float32), (1 / deviation).astype(np.float32))

    def __call__(self, rows: Singles) -> Singles:
        return np.clip((rows - self.mean) * self.gain, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
