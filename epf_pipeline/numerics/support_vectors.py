"""Linear support vector regression by a primal-dual interior point method, for many rows and few columns.

liblinear takes thousands of passes when many rows lie exactly on the edge of the tube, as a PV plant's nights do.
This takes a few dozen Newton steps on any data, and has no randomness.
"""

import numpy as np

from epf_pipeline.arrays import Floats

_TOLERANCE = 1e-7
_MAX_STEPS = 1000


def support_vector_plane(x: Floats, y: Floats, cost: float, epsilon: float) -> tuple[Floats, float]:
    """The w and c that minimise |w|² / 2 + cost sum(max(0, |x w + c - y| - epsilon)).

    Each row gives two hinges max(0, a v - b) of v = (w, c). With a v - b = excess - slack and a multiplier between 0
    and cost, the optimum has D v + A' multiplier = 0 and multiplier slack = (cost - multiplier) excess = 0.
    Newton's method follows those two products down to zero.
    """
    design = np.vstack([x.T, np.ones(len(y))])
    penalty = np.diag([*np.ones(x.shape[1]), 0.0])
    b = np.stack([y + epsilon, epsilon - y])
    side = np.array([[1.0], [-1.0]])

    v, multiplier, room = np.zeros(len(design)), np.full_like(b, cost / 2), np.full_like(b, cost / 2)
    excess = np.maximum(-b, 0) + 1 + np.abs(y).mean()
    slack = excess + b
    for _ in range(_MAX_STEPS):
        gap = (np.vdot(multiplier, slack) + np.vdot(room, excess)) / (2 * b.size)
        if gap < _TOLERANCE * cost:
            break
        aim_slack, aim_excess = 0.2 * gap / multiplier, 0.2 * gap / room
        slack_rate, excess_rate = slack / multiplier, excess / room
        weight = 1 / (slack_rate + excess_rate)
        wanted = b - side * (v @ design) + aim_excess - aim_slack
        pull = weight * wanted - multiplier
        hessian = penalty + (design * (weight[0] + weight[1])) @ design.T
        by_v = np.linalg.solve(hessian, design @ (pull[0] - pull[1]) - penalty @ v)
        by_multiplier = weight * (side * (by_v @ design) - wanted)
        by_slack = aim_slack - slack - slack_rate * by_multiplier
        by_excess = aim_excess - excess + excess_rate * by_multiplier

        positives = (multiplier, by_multiplier), (room, -by_multiplier), (slack, by_slack), (excess, by_excess)
        step = 0.99 / max(0.99, *(-(change / value).min() for value, change in positives))
        v += step * by_v
        for value, change in positives:
            value += step * change
    return v[:-1], float(v[-1])
