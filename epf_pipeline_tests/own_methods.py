"""Users' own methods that misbehave on request."""

import os

from epf_pipeline.methods.statistical.baselines import Naive


class Flaky(Naive):
    """Fails on the days listed in the variable FLAKY_DAYS."""

    def predict(self, model, history):
        if history.day.isoformat() in os.environ.get("FLAKY_DAYS", ""):
            raise RuntimeError("out of luck")
        return history.prices[-1] + 1


FITS = []


class Counting(Naive):
    """Adds up the prices since the first of the month, and notes each fit."""

    retrain: str = "monthly"

    def fit(self, history, rng):
        FITS.append(history.day)
        return [0.0] * 24

    def update(self, model, history):
        return (model + history.prices[-1]).tolist()

    def predict(self, model, history):
        return model


class Hinted(Naive):
    """Yesterday's prices plus the input `wind_forecast`. It fails where the variable HINTED_FAILS says."""

    def reads(self, lags):
        return tuple(name for name in lags if name == "wind_forecast")

    def predict(self, model, history):
        if os.environ.get("HINTED_FAILS") == "day":
            raise RuntimeError("out of luck")
        return history.prices[-1] + history.inputs.get("wind_forecast", 0 * history.prices)[-1] / 1000

    def predict_later(self, model, history):
        if os.environ.get("HINTED_FAILS") == "later":
            raise MemoryError("too large")
