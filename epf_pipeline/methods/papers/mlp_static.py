"""The feed-forward network against which the echo state network was measured: the same inputs, one hidden layer."""

import warnings
from typing import Any

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.day_and_week import day_and_week
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method, Retrain


class DailyPerceptron(Method):
    """Gradient descent with momentum, stopped early on a third of the days. All 24 hours come out at once."""

    retrain: Retrain = "static"
    window: int = Field(default=365, ge=28, description="Days of the calibration window.")
    hidden_units: int = Field(default=30, ge=1, le=2000)
    learning_rate: float = Field(default=0.01, gt=0, le=1)
    momentum: float = Field(default=0.9, ge=0, lt=1)
    weight_decay: float = Field(default=1.0, ge=0)
    epochs: int = Field(default=500, ge=1, description="At most.")
    patience: int = Field(default=20, ge=1, description="Epochs without a better validation score before it stops.")

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return 28

    def fit(self, history: History, rng: np.random.Generator) -> Any:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        days = day_and_week(history, "last_week")
        inputs, targets = days.inputs[:-1][days.trains], days.targets[days.trains]
        network = MLPRegressor(
            hidden_layer_sizes=(self.hidden_units,),
            activation="tanh",
            solver="sgd",
            learning_rate_init=self.learning_rate,
            momentum=self.momentum,
            alpha=self.weight_decay,
            max_iter=self.epochs,
            early_stopping=len(targets) >= 6,
            validation_fraction=1 / 3,
            n_iter_no_change=self.patience,
            random_state=int(rng.integers(2**32)),
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return network.fit(inputs, targets)

    def predict(self, model: Any, history: History) -> Floats:
        today = day_and_week(history, "last_week", rows=1)
        return today.prices(model.predict(today.inputs))[0]


METHODS = {
    "mlp_static": Entry(DailyPerceptron(), "Small network on yesterday and last week, fitted once on the first year."),
}
