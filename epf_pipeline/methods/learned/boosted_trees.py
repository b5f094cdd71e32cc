"""Gradient-boosted trees on top of a linear model, both shared by all hours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats, Singles
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.learned.member import Member, recency
from epf_pipeline.numerics.standardiser import Standardiser

_RIDGE = 300.0
_LINEAR_SHARE = 0.7
"""Trees cannot extrapolate and follow a slope only in steps, so a linear model carries most of the forecast."""

_MAX_HOURS = 16_000
"""Neighbouring hours say much the same, so the trees of a long window see a sample of them."""


@dataclass(frozen=True)
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    coefficients: Singles
    """The intercept is last."""
    trees: Any


class BoostedTrees(Member):
    """Refitted at each anchor and unchanged in between."""

    trees: int = Field(default=100, ge=1, le=5000)
    leaves: int = Field(default=16, ge=2, le=256)
    learning_rate: float = Field(default=0.07, gt=0, le=1)

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        from sklearn.ensemble import HistGradientBoostingRegressor

        spreads, predictors, targets = self.calibration(history)
        x = np.concatenate(predictors.by_hour())
        standardise = Standardiser.of(x)
        x, y = standardise(x), targets.ravel()
        weights = recency(predictors.days, self.half_life).repeat(24)
        coefficients = huber_ridge(x, y, weights)
        linear = x @ coefficients[:-1] + coefficients[-1]
        # Capping the residuals makes squared loss robust, at a fraction of the cost of absolute loss.
        cap = 2 * np.abs(y - linear).mean()
        left = (1 - _LINEAR_SHARE) * linear + np.clip(y - linear, -cap, cap)
        chance = weights.astype(float) / weights.sum(dtype=float)
        sample = rng.choice(len(y), min(len(y), _MAX_HOURS), replace=False, p=chance)
        trees = HistGradientBoostingRegressor(
            max_iter=self.trees,
            max_leaf_nodes=self.leaves,
            learning_rate=self.learning_rate,
            max_features=0.15,
            max_bins=63,
            min_samples_leaf=100,
            early_stopping=False,
            random_state=int(rng.integers(2**31)),
        )
        trees.fit(np.column_stack([x[sample], linear[sample]]), left[sample])
        return Model(spreads, standardise, coefficients, trees)

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.delivery_day(history, model.spreads)
        x = model.standardise(predictors.by_hour()[0])
        linear = x @ model.coefficients[:-1] + model.coefficients[-1]
        return predictors.forecast(_LINEAR_SHARE * linear + model.trees.predict(np.column_stack([x, linear])))


def huber_ridge(x: Singles, y: Singles, weights: Singles, rounds: int = 3) -> Singles:
    """Ridge regression, reweighted so that a residual beyond the mean absolute one counts linearly."""
    x = np.column_stack([x, np.ones_like(y)])
    trust = weights
    for _ in range(rounds):
        weighted = x.T * trust
        coefficients = np.linalg.solve(weighted @ x + _RIDGE * np.eye(x.shape[1]), weighted @ y).astype(np.float32)
        residuals = np.abs(y - x @ coefficients)
        trust = weights / np.maximum(residuals / (residuals.mean() + 1e-9), 1)
    return coefficients


METHODS = {"boosted_trees": Entry(BoostedTrees(), "Gradient-boosted trees on a linear model, shared by all hours.")}
