"""Gradient-boosted trees: one model for all hours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors import build_predictors, input_spreads
from epf_pipeline.markets.clock import Floats
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.member import Member


@dataclass(frozen=True)
class Model:
    spreads: dict[str, float]
    trees: Any


class BoostedTrees(Member):
    trees: int = Field(default=150, ge=1, le=5000)
    learning_rate: float = Field(default=0.1, gt=0, le=1)

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        from sklearn.ensemble import HistGradientBoostingRegressor

        spreads = input_spreads(history)
        predictors = build_predictors(history, spreads)
        x = predictors.by_hour()[predictors.trainable]
        trees = HistGradientBoostingRegressor(
            max_iter=self.trees,
            learning_rate=self.learning_rate,
            max_features=0.3,
            max_bins=63,
            min_samples_leaf=60,
            early_stopping=False,
            random_state=int(rng.integers(2**31)),
        )
        return Model(spreads, trees.fit(x.reshape(-1, x.shape[2]), predictors.target[predictors.trainable].ravel()))

    def predict(self, model: Model, history: History) -> Floats:
        predictors = build_predictors(history, model.spreads, 1)
        return predictors.prices(model.trees.predict(predictors.by_hour()[0]))


METHODS = {"boosted_trees": Entry(BoostedTrees(), "Gradient-boosted trees, one model for all hours.")}
