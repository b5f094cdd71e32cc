"""The default forecast: a mean of other methods' forecasts, with quantiles and quarter-hours."""

import numpy as np
from pydantic import Field

from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Forecast, Method
from epf_pipeline.methods.quantiles import ERROR_DAYS, forecast_quantiles
from epf_pipeline.methods.quarter_hours import split_hours


class Ensemble(Method):
    reads_quarter_hours = True

    members: tuple[str, ...] = Field(default=("kernel_ridge", "kernel_ridge_day", "dnn", "boosted_trees"), min_length=1)

    @property
    def memory(self) -> int:
        return ERROR_DAYS

    @property
    def min_days(self) -> int:
        return 21

    @property
    def member_names(self) -> tuple[str, ...]:
        return self.members

    def fit(self, history: History, rng: np.random.Generator) -> None:
        return None

    def predict(self, model: None, history: History) -> Forecast:
        forecasts = np.stack([history.members[name] for name in self.members])
        present = np.isfinite(forecasts.sum(axis=2, keepdims=True))
        if not present[:, -1].any():
            raise MissingDataError(f"None of the members ({', '.join(self.members)}) has a forecast for {history.day}.")
        points = np.where(present, forecasts, 0).sum(axis=0) / np.where(
            present.any(axis=0), present.sum(axis=0), np.nan
        )
        return Forecast(points[-1], forecast_quantiles(points, history), split_hours(points[-1], history))


METHODS = {"ensemble": Entry(Ensemble(), "The default forecast: combines its members, with 99 quantiles.")}
