"""The one interface behind which every forecasting method sits."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from epf_pipeline.arrays import Floats
from epf_pipeline.features.history import History

Retrain = Literal["daily", "weekly", "monthly", "quarterly", "yearly", "static"]

QUANTILE_LEVELS = np.arange(1, 100) / 100
BAND_LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
"""The median and the ends of the 50, 80 and 90 % intervals."""
BAND_COLUMNS = np.searchsorted(QUANTILE_LEVELS, BAND_LEVELS - 1e-9)

PEAK_HOURS = slice(8, 20)
STATIC_TRAINING_DAYS = 365


@dataclass(frozen=True)
class Forecast:
    """One delivery day on the 24-hour grid."""

    hourly: Floats
    """(24,)"""
    quantiles: Floats | None = None
    """(24, 99), at `QUANTILE_LEVELS`, never decreasing along a row."""
    quarter_hours: Floats | None = None
    """(96,), averaging to `hourly`."""
    quarter_hour_bands: Floats | None = None
    """(96, 7), at `BAND_LEVELS`."""
    negative_chance: Floats | None = None
    """(24,): the chance that the hour's price is below zero."""
    block_bands: Floats | None = None
    """(2, 7), at `BAND_LEVELS`: the mean price of the whole day (baseload), and of its `PEAK_HOURS`."""
    later: tuple["Forecast", ...] = ()
    """The outlook: the days after this one, as expected at this one's gate closure. The runner fills it in."""


class Method(BaseModel):
    """A forecasting method. Its fields are its parameters; what it learns lives in the model that `fit` returns.

    To forecast day D, the runner calls `fit` at the last calendar anchor on or before D, `update` on each day
    after the anchor up to D, and then `predict`. Each call gets the history of its own day. A backfill shares
    those calls between days, so `predict` must leave the model as it is, and all randomness must come from
    `rng` (keep it in the model if `update` needs it).

    For an outlook, the runner adds each forecast to the history as if it had cleared, and asks for the next day.
    Before it asks, it refits a daily method, or updates a copy of the model of any other.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: ClassVar[int] = 1
    """Raise it when a change to the code changes forecasts: stored days are then refitted."""
    reads_quarter_hours: ClassVar[bool] = False
    young_input_days: ClassVar[int | None] = None
    """If set, an input is offered once it is so many days old, with a refit, and does not shorten the history."""
    predicts_from_history: ClassVar[bool] = False
    """Set it if `predict` reads the newest days from the history alone: an outlook then needs no refit or update."""
    pretrained_until: ClassVar[date | None] = None
    """For a model that was trained elsewhere: the last day that may be in its training data."""

    retrain: Retrain = "daily"
    """The calendar anchors at which `fit` runs. A static method is fitted once and never updated."""

    @property
    def memory(self) -> int:
        """How many days of history each call is handed, at most."""
        return 365

    @property
    def min_days(self) -> int:
        """How many days of complete prices a fit needs."""
        return 14

    @property
    def member_names(self) -> tuple[str, ...]:
        """The methods whose forecasts `History.members` holds."""
        return ()

    @property
    def not_installed(self) -> str:
        """What to install before it can run; empty if nothing is missing."""
        return ""

    def reads(self, lags: dict[str, int]) -> tuple[str, ...]:
        """Which of the usable exogenous series, given with their lags, `History.inputs` is to hold."""
        return ()

    def lag_of_prices_relied_on(self, day: date) -> int:
        """The forecast of `day` rests most on the prices of so many days before. Without them, it is a fallback."""
        return 1

    @abstractmethod
    def fit(self, history: History, rng: np.random.Generator) -> Any:
        """Returns the fitted model: anything that pickles."""

    def update(self, model: Any, history: History) -> Any:
        """Takes in one more day and returns the model, which it may change in place."""
        return model

    @abstractmethod
    def predict(self, model: Any, history: History) -> Floats | Forecast:
        """The 24 values of `history.day`."""

    def predict_later(self, model: Any, history: History) -> Iterable[Floats | Forecast] | None:
        """A forecast for each day of `history.later`, or None to be fed one's own forecasts instead."""
        return None

    @property
    def updates(self) -> bool:
        return self.retrain != "static" and type(self).update is not Method.update

    @property
    def code_version(self) -> str:
        return f"{type(self).__name__}.{self.version}"


@dataclass(frozen=True)
class Entry:
    """A method as `epf methods` lists it."""

    method: Method
    summary: str
    """What it is and what it is for, in a sentence."""
