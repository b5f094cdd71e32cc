"""Backtests in memory, without a lake: what the studies, the tuner and the Python API share."""

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from cachetools import LRUCache

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.basis import Basis, Planner
from epf_pipeline.engine.driver import Driver
from epf_pipeline.engine.parts import stacked
from epf_pipeline.engine.planning import Plan
from epf_pipeline.engine.runner import Outcome
from epf_pipeline.errors import EpfError
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import MarketClock, days_between
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry

_RECALLED_DAYS = 4096
"""The members' days of about ten markets."""
_RECALLED_MODEL_BYTES = 100_000_000

_outcomes: LRUCache[tuple[date, Basis], Outcome] = LRUCache(_RECALLED_DAYS)
_models: LRUCache[tuple[date, str], bytes] = LRUCache(_RECALLED_MODEL_BYTES, getsizeof=len)
_lock = threading.Lock()


@dataclass(frozen=True)
class Backtest:
    """An outcome for each delivery day from `first` on."""

    first: date
    outcomes: list[Outcome]

    def part(self, name: str, days_ahead: int = 1) -> Floats:
        """(days, ...): a field of `Forecast`, NaN where there is none. Row i is about day i + `days_ahead` - 1."""
        return stacked([dict(enumerate(outcome.days, 1)).get(days_ahead) for outcome in self.outcomes], name)

    @property
    def grid(self) -> Floats:
        """(days, 24), NaN on days without a forecast."""
        return self.part("hourly")

    @property
    def outlooks(self) -> Floats:
        """(days, days ahead, 24): `[i, j]` is day `i + j` as expected at day `i`'s gate closure, else NaN."""
        most = max((outcome.plan.days_ahead for outcome in self.outcomes), default=1)
        return np.stack([self.part("hourly", days_ahead) for days_ahead in range(1, most + 1)], axis=1)

    def hourly(self, clock: MarketClock) -> pd.Series:
        """The forecasts on the real hours, by UTC period start."""
        return clock.from_grid(self.grid, self.first)


def backtest(
    method: Method,
    table: FeatureTable,
    first: date,
    last: date,
    registry: Registry | None = None,
    advance: Callable[[int], object] = lambda days: None,
    days_ahead: int = 1,
    recall: bool = False,
) -> Backtest:
    """Forecasts each day from the days before it. `advance` hears of finished days, for a progress bar.

    An ensemble's members are backtested first, unless the table holds their forecasts already. With `recall`, a day
    that this process has made on the same basis is not made again, and the next day goes on from its model. That
    is only for a method whose version and parameters say all about it.
    """
    driver = _InMemory(registry or Registry(), table, days_ahead, recall)
    return Backtest(first, list(driver.run(method, first, last, advance).values()))


class _InMemory(Driver):
    def __init__(self, registry: Registry, table: FeatureTable, days_ahead: int, recall: bool) -> None:
        super().__init__(registry, table, days_ahead)
        self.recall = recall

    def run(self, method: Method, first: date, last: date, advance: Callable[[int], object]) -> dict[date, Outcome]:
        planner = self.planner(type(method).__name__, method, first, last)
        plans = [planner.plan(day, self.days_ahead) for day in days_between(first, last)]
        bases = {plan.day: planner.basis(plan) for plan in plans if self.recall}
        with _lock:
            found = {day: _outcomes[day, basis] for day, basis in bases.items() if (day, basis) in _outcomes}
        due = [plan for plan in plans if plan.day not in found]
        for outcome in self.outcomes(planner, due, keep=[last] * self.recall, resume=self.recall):
            day = outcome.plan.day
            if outcome.status == "failed":
                raise EpfError(f"{planner.name} failed on {day}: {outcome.note}")
            found[day] = replace(outcome, model=None)
            if self.recall and not outcome.has_failure:
                with _lock:
                    _outcomes[day, bases[day]] = found[day]
                    if outcome.model is not None and len(outcome.model) <= _RECALLED_MODEL_BYTES:
                        _models[day, bases[day].of_model] = outcome.model
            advance(1)
        return dict(sorted(found.items()))

    def member_results(self, name: str, first: date, last: date) -> dict[date, Outcome]:
        return self.run(self.registry[name], first, last, lambda days: None)

    def kept_model(self, planner: Planner, plan: Plan) -> tuple[date, Any] | None:
        with _lock:
            model = _models.get((plan.day, planner.basis(plan).of_model))
        return None if model is None else (plan.day, pickle.loads(model))
