"""The open benchmark's test periods and published results, and stored forecasts on such a period."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.chain.forecasts import actuals, update_forecasts
from epf_pipeline.chain.metrics import update_metrics
from epf_pipeline.chain.models import update_models
from epf_pipeline.errors import MissingDataError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.studies.study import Request


@dataclass(frozen=True)
class BenchmarkSet:
    file: str
    last_day: date
    test_days: int = 728
    mae: dict[str, float] = field(default_factory=dict)


def _published(lear: float, dnn: float, nbeatsx: float) -> dict[str, float]:
    """Lago et al. (2021), and the better NBEATSx variant in its authors' README of 2021."""
    return {"LEAR Ensemble": lear, "DNN Ensemble": dnn, "NBEATSx": nbeatsx}


SETS = {
    "bench_np": BenchmarkSet("NP.csv", date(2018, 12, 24), mae=_published(1.738, 1.683, 1.58)),
    "bench_pjm": BenchmarkSet("PJM.csv", date(2018, 12, 24), mae=_published(3.013, 2.862, 2.90)),
    "bench_be": BenchmarkSet("BE.csv", date(2016, 12, 31), mae=_published(6.140, 5.870, 5.96)),
    "bench_fr": BenchmarkSet("FR.csv", date(2016, 12, 31), mae=_published(3.980, 3.866, 3.79)),
    "bench_de": BenchmarkSet("DE.csv", date(2017, 12, 31), mae=_published(3.609, 3.413, 3.29)),
    "bench_de_2020": BenchmarkSet("DE_2015_2020.csv", date(2020, 12, 31), test_days=554),
}

_OTHER_TEST_DAYS = 365


@dataclass(frozen=True)
class ScoredPeriod:
    """The last days of a market's observed prices."""

    lake: Lake
    market: Market
    first: date
    last: date

    @classmethod
    def of(cls, request: Request, name: str) -> "ScoredPeriod":
        config = read_config(request.lake)
        if name not in config.markets and name in SETS:
            raise MissingDataError(f"This study needs the market {name}. Run `epf import {name} {SETS[name].file}`.")
        market = config.market(name)
        known = actuals(request.lake, market).dropna()
        if known.empty:
            raise MissingDataError(f"{name} has no '{market.target}' values. Add some with `epf import {name} FILE`.")
        earliest, last = (day.item() for day in market.clock.delivery_days(known.index[[0, -1]]))
        if request.start is not None and request.start > last:
            raise MissingDataError(
                f"The data of {name} ends on {last}, before {request.start}. Give an earlier --start."
            )
        days = SETS[name].test_days if name in SETS else _OTHER_TEST_DAYS
        return cls(request.lake, market, max(earliest, request.start or last - (days - 1) * DAY), last)

    def __str__(self) -> str:
        return f"{self.market.name}, {self.first} to {self.last}"

    @property
    def is_published(self) -> bool:
        """Whether published scores refer to just these days."""
        known = SETS.get(self.market.name)
        return known is not None and (self.last, len(self.days)) == (known.last_day, known.test_days)

    @property
    def days(self) -> list[date]:
        return days_between(self.first, self.last)

    def actual(self, minutes: int = 60) -> Floats:
        """(days, 24) or (days, 96), NaN where nothing was observed."""
        return self.market.clock.to_grid(actuals(self.lake, self.market, minutes), self.first, self.last, minutes)

    def run(self, methods: Sequence[str]) -> dict[str, list[Retrain]]:
        """Each method's retrain for every day. Stored days are reused, and new ones reach the warehouse."""
        runs = update_models(self.lake, read_config(self.lake), self.market, methods, self.first, self.last)
        update_forecasts(self.lake, self.market)
        update_metrics(self.lake, self.market)
        return {name: [retrains[day] for day in self.days] for name, retrains in runs.items()}


def stacked(retrains: Sequence[Retrain], part: str) -> Floats:
    """(days, ...): one part of each day's forecast, NaN where it has none."""
    return np.array([retrain.outlook(part)[0] for retrain in retrains])
