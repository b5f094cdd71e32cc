"""Users' own methods that misbehave on request."""

import os

from epf_pipeline.methods.statistical.baselines import Naive


class Flaky(Naive):
    """Fails on the days listed in the variable FLAKY_DAYS."""

    def predict(self, model, history):
        if history.day.isoformat() in os.environ.get("FLAKY_DAYS", ""):
            raise RuntimeError("out of luck")
        return history.prices[-1] + 1
