"""Backtests in memory, without a lake: what the studies, the tuner and the Python API share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.calls import SHAPES
from epf_pipeline.engine.planning import anchor_of, plan_day
from epf_pipeline.engine.recall import run_or_recall
from epf_pipeline.engine.runner import Outcome, run_plans
from epf_pipeline.errors import EpfError
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, MarketClock, days_between
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry


@dataclass(frozen=True)
class Backtest:
    """An outcome for each delivery day from `first` on."""

    first: date
    outcomes: list[Outcome]

    def part(self, name: str, days_ahead: int = 1) -> Floats:
        """(days, ...): a field of `Forecast`, NaN where there is none. Row i is about day i + `days_ahead` - 1."""
        grids = np.full((len(self.outcomes), *SHAPES[name]), np.nan)
        for grid, outcome in zip(grids, self.outcomes, strict=True):
            days = (outcome.forecast, *outcome.forecast.later) if outcome.forecast else ()
            if days_ahead <= len(days) and (values := getattr(days[days_ahead - 1], name)) is not None:
                grid[:] = values
        return grids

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


def first_member_day(method: Method, table: FeatureTable, first: date) -> date:
    """The earliest forecast of a member that an ensemble reads from day `first` on."""
    anchor = min(first, anchor_of(method, table, first))
    return min(first, max(table.first_day, anchor - method.memory * DAY))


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

    An ensemble's members are backtested first, unless the table holds their forecasts already. With `recall`, the
    days that this process has made before are not made again.
    """
    if set(method.member_names) - set(table.members):
        registry = registry or Registry()
        start = first_member_day(method, table, first)
        runs = {
            name: backtest(registry[name], table, start, last, registry, days_ahead=days_ahead, recall=recall)
            for name in method.member_names
        }
        table = table.with_members(
            {name: dict(zip(days_between(start, last), run.outlooks, strict=True)) for name, run in runs.items()}
        )
    outcomes: list[Outcome] = []
    plans = [plan_day(method, table, day, days_ahead) for day in days_between(first, last)]
    run = run_or_recall if recall and not method.member_names else run_plans
    for batch in run(method, table, plans):
        for outcome in batch:
            if outcome.status == "failed":
                raise EpfError(f"{type(method).__name__} failed on {outcome.plan.day}: {outcome.note}")
        outcomes += batch
        advance(len(batch))
    return Backtest(first, outcomes)
