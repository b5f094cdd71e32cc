"""An ARIMA model for each hour of the day, estimated by statsmodels."""

import warnings
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method, Retrain


@dataclass(frozen=True)
class Arma:
    """Of one hour's differenced prices z: ar(B) (z - mean) = ma(B) noise. Polynomials start with the 1 of B⁰."""

    ar: Floats
    ma: Floats
    mean: float


class Arima(Method):
    retrain: Retrain = "quarterly"
    window: int = Field(default=600, ge=30, le=3660)
    """Training days."""
    order: tuple[
        Annotated[int, Field(ge=0, le=14)], Annotated[int, Field(ge=0, le=2)], Annotated[int, Field(ge=0, le=7)]
    ] = (4, 1, 0)
    """(p, d, q), in days. Only an undifferenced model has a mean."""

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return min(self.window, max(14, 3 * sum(self.order)))

    def fit(self, history: History, rng: np.random.Generator) -> list[Arma]:
        changes = np.diff(np.where(history.observed[:, None], history.prices, np.nan), self.order[1], axis=0)
        return [self._estimate(series) for series in changes.T]

    def _estimate(self, changes: Floats) -> Arma:
        """Exact maximum likelihood, which passes over missing days."""
        from statsmodels.tools.sm_exceptions import ModelWarning
        from statsmodels.tsa.arima.model import ARIMA

        p, d, q = self.order
        known = changes[np.isfinite(changes)]
        mean = float(known.mean()) if d == 0 and len(known) else 0.0
        white_noise = Arma(np.ones(1), np.ones(1), mean)
        if p + q == 0 or len(known) <= 2 * (p + q) or np.ptp(known) <= 1e-9 * np.abs(known).max():
            return white_noise
        model = ARIMA((changes - mean) / known.std(), order=(p, 0, q), trend="n", concentrate_scale=True)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Poor starting values and a slow last step are routine; the estimate is kept stationary and invertible.
            warnings.simplefilter("ignore", ModelWarning)
            warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting")
            try:
                estimate = model.fit(return_params=True)
            except np.linalg.LinAlgError:  # a series without noise, such as a fixed tariff, has no likelihood
                return white_noise
        if not np.isfinite(estimate).all():
            return white_noise
        return Arma(np.append(1, -estimate[:p]), np.append(1, estimate[p:]), mean)

    def predict(self, model: list[Arma], history: History) -> Floats:
        from scipy.signal import lfilter

        # Yesterday's price is carried to the delivery day. What the model would then call noise is that guess's error.
        guess = history.prices[-1]
        changes = np.diff(np.vstack([history.prices, guess]), self.order[1], axis=0)
        noise = [lfilter(one.ar, one.ma, series - one.mean)[-1] for one, series in zip(model, changes.T, strict=True)]
        return guess - np.array(noise)


METHODS = {"arima": Entry(Arima(), "ARIMA(4,1,0) per hour, on prices alone: the classical statistical yardstick.")}
