"""Least squares a row at a time."""

import numpy as np
from numba import njit

from epf_pipeline.arrays import Floats


@njit(cache=True, fastmath=True, error_model="numpy")
def take_in(coefficients: Floats, covariance: Floats, regressors: Floats, targets: Floats, forgetting: float) -> None:
    """Updates `coefficients` (k,) and their `covariance` P (k, k), in place, with each row of `regressors`.

    From P = a I and with `forgetting` 1, the result is ridge regression towards the first coefficients, with
    penalty 1 / a.
    """
    size = len(coefficients)
    for row in range(len(targets)):
        phi = regressors[row]
        p_phi = np.dot(covariance, phi)
        innovation_variance = forgetting + np.dot(phi, p_phi)
        error = targets[row] - np.dot(phi, coefficients)
        for i in range(size):
            gain = p_phi[i] / innovation_variance
            coefficients[i] += gain * error
            for j in range(size):
                covariance[i, j] = (covariance[i, j] - gain * p_phi[j]) / forgetting
