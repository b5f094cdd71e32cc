"""How a series depends on its own past: distance correlation, and the order of differencing."""

import numpy as np
from numba import njit

from epf_pipeline.arrays import Floats


def distance_correlation(x: Floats, y: Floats) -> float:
    """Between two finite samples of one length: 0 only under independence, and if either is constant."""
    if len(x) != len(y):
        raise ValueError(f"the samples must have one length, not {len(x)} and {len(y)}")
    if len(x) == 0:
        return 0.0
    covariance, variance_x, variance_y = _distance_moments(np.array(x, dtype=float), np.array(y, dtype=float))
    if variance_x <= 0 or variance_y <= 0:
        return 0.0
    return float(np.sqrt(np.clip(covariance / np.sqrt(variance_x * variance_y), 0, 1)))


@njit(cache=True, fastmath=True)
def _distance_moments(x: Floats, y: Floats) -> tuple[float, float, float]:
    """dCov²(x, y), dCov²(x, x) and dCov²(y, y), without the n x n matrices a = |x_j - x_k| and b = |y_j - y_k|.

    The mean product of the doubly centred matrices is mean(a b) - 2 mean(a_j. b_j.) + a.. b..
    """
    n = len(x)
    xy = xx = yy = grand_a = grand_b = 0.0
    for j in range(n):
        row_a = row_b = ab = aa = bb = 0.0
        for k in range(n):
            a, b = abs(x[j] - x[k]), abs(y[j] - y[k])
            row_a += a
            row_b += b
            ab += a * b
            aa += a * a
            bb += b * b
        xy += ab - 2 * row_a * row_b / n
        xx += aa - 2 * row_a * row_a / n
        yy += bb - 2 * row_b * row_b / n
        grand_a += row_a / n
        grand_b += row_b / n
    return (xy + grand_a * grand_b) / n**2, (xx + grand_a**2) / n**2, (yy + grand_b**2) / n**2


def differencing_order(series: Floats, highest: int = 2) -> int:
    """How often to difference a series to make its standard deviation smallest."""
    return int(np.argmin([np.diff(series, order).std() for order in range(highest + 1)]))
