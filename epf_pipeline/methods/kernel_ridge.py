"""Kernel ridge regression from a day's predictors to its 24 prices."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors import Standardiser, build_predictors, input_spreads
from epf_pipeline.markets.clock import Floats
from epf_pipeline.methods.gaussian_process import Kernel, Posterior, likelihood_gradient
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.member import NEWEST_DAYS, Member


@dataclass
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    posterior: Posterior
    newest_day: int


class KernelRidge(Member):
    tuning_steps: int = Field(default=12, ge=0, le=200)

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads = input_spreads(history)
        predictors = build_predictors(history, spreads)
        rows = predictors.trainable
        standardise = Standardiser.of(predictors.by_day()[rows])
        x, y, days = standardise(predictors.by_day()[rows]), predictors.target[rows], predictors.days[rows]
        noise = (2 ** ((days[-1] - days) / 1000)).astype(np.float32)
        logs = np.log(np.r_[np.full(x.shape[1], 0.05), np.full(x.shape[1], 0.02), 1, 0.1])
        for _ in range(self.tuning_steps):
            logs -= 0.1 * np.sign(likelihood_gradient(logs, x, y, noise))
        return Model(spreads, standardise, Posterior(Kernel.from_logs(logs), x, y, noise), days[-1])

    def update(self, model: Model, history: History) -> Model:
        predictors = build_predictors(history, model.spreads, NEWEST_DAYS)
        x = model.standardise(predictors.by_day())
        for row in np.flatnonzero(predictors.trainable & (predictors.days > model.newest_day)):
            model.posterior.add(x[row], predictors.target[row], 1.0)
            model.newest_day = predictors.days[row]
        return model

    def predict(self, model: Model, history: History) -> Floats:
        predictors = build_predictors(history, model.spreads, 1)
        return predictors.prices(model.posterior.predict(model.standardise(predictors.by_day()[0])))


METHODS = {
    "kernel_ridge": Entry(KernelRidge(), "Kernel ridge regression that learns which predictors matter."),
}
