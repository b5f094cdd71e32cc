"""Any scikit-learn regressor as a method: one model for all hours, on the predictors of the ensemble's members."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Retrain
from epf_pipeline.methods.learned.member import OnPredictors
from epf_pipeline.numerics.standardiser import Standardiser


@dataclass(frozen=True)
class Model:
    spreads: dict[str, float]
    standardise: Standardiser
    regressor: Any


class Estimator(OnPredictors):
    """A subclass says which regressor; see `estimator_method`."""

    retrain: Retrain = "monthly"
    window: int = Field(default=364, ge=56, le=3660)
    parameters: dict[str, Any] = Field(default_factory=dict, validate_default=True)
    """Passed to the regressor."""

    @classmethod
    def regressor(cls, parameters: dict[str, Any]) -> Any:
        """A new, unfitted regressor."""
        raise NotImplementedError

    @field_validator("parameters")
    @classmethod
    def _accepted(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        try:
            regressor = cls.regressor(parameters)
        except TypeError as error:
            raise ValueError(str(error)) from None
        if not all(hasattr(regressor, name) for name in ("fit", "predict", "get_params", "set_params")):
            raise ValueError(f"{type(regressor).__name__} is not a scikit-learn regressor, which can fit and predict")
        return parameters

    def fit(self, history: History, rng: np.random.Generator) -> Model:
        spreads, predictors, targets = self.calibration(history)
        rows = np.concatenate(predictors.by_hour())
        standardise = Standardiser.of(rows)
        regressor = self.regressor(self.parameters)
        unseeded = [
            key for key, value in regressor.get_params().items() if key.endswith("random_state") and value is None
        ]
        regressor.set_params(**{key: int(rng.integers(2**31)) for key in unseeded})
        regressor.fit(standardise(rows).astype(float), targets.ravel().astype(float))
        return Model(spreads, standardise, regressor)

    def predict(self, model: Model, history: History) -> Floats:
        predictors = self.delivery_day(history, model.spreads)
        rows = model.standardise(predictors.by_hour()[0]).astype(float)
        return predictors.forecast(np.ravel(model.regressor.predict(rows)))


def estimator_method(template: Any) -> type[Estimator]:
    """The method of a regressor's class, or of a ready regressor such as a pipeline, which is cloned for each fit."""

    def regressor(cls: type, parameters: dict[str, Any]) -> Any:
        from sklearn.base import clone

        return template(**parameters) if isinstance(template, type) else clone(template).set_params(**parameters)

    name = (template if isinstance(template, type) else type(template)).__name__
    return type(name, (Estimator,), {"regressor": classmethod(regressor), "__module__": __name__})
