"""The empirical approach of Crisostomi, Gallicchio, Micheli, Raugi and Tucci: p[d] = a p[d-1] + b p[d-7]."""

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method

_YESTERDAY = np.array([1.0, 0.0])
_LARGEST_GAIN = 3.0
"""|a| + |b| is near 1 on any market. Far more means a spike in a short window, and would multiply the next one."""


def weekday_coefficients(history: History, window: int) -> Floats:
    """(7, 2): the least-squares (a, b) of each weekday, from Monday. Where the data cannot tell, (1, 0)."""
    prices, observed, weekday = history.prices[-window:], history.observed[-window:], history.weekday[:-1][-window:]
    lagged = np.stack([prices[6:-1], prices[:-7]], axis=1)
    on_weekday = ((weekday[7:] == np.arange(7)[:, None]) & observed[7:]).astype(float)
    gram = np.tensordot(on_weekday, lagged @ lagged.mT, axes=1)
    moments = on_weekday @ np.vecdot(lagged, (prices[7:] - prices[6:-1])[:, None])
    # Solved for the departure from (1, 0), so that the pseudo-inverse falls back on yesterday's prices.
    coefficients = _YESTERDAY + np.vecdot(np.linalg.pinv(gram, rtol=1e-10, hermitian=True), moments[:, None])
    coefficients[np.abs(coefficients).sum(axis=1) > _LARGEST_GAIN] = _YESTERDAY
    return np.asarray(coefficients)


class Empirical(Method):
    predicts_from_history = True

    window: int = Field(default=365, ge=14, description="Days of the calibration window.")

    @property
    def memory(self) -> int:
        return self.window

    def fit(self, history: History, rng: np.random.Generator) -> Floats:
        return weekday_coefficients(history, self.window)

    def predict(self, model: Floats, history: History) -> Floats:
        return model[history.weekday[-1]] @ history.prices[[-1, -7]]


METHODS = {
    "empirical": Entry(Empirical(), "Weighs yesterday against last week, by weekday. A cheap step up from naive."),
    "empirical_static": Entry(Empirical(retrain="static"), "empirical, fitted once on the market's first year."),
}
