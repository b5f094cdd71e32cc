"""What a study is given, and what it returns."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market


@dataclass(frozen=True)
class Request:
    """The lake, and the options of `epf study`; a study ignores those that mean nothing to it."""

    lake: Lake
    market: str | None = None
    start: date | None = None
    published: Path | None = None
    """A file or folder of published forecasts to compare with."""
    data: Path | None = None
    """The folder of real files, for a study that reads them and not the lake."""


@dataclass(frozen=True)
class Figure:
    """One measured number. Figures of one `table` print as a row per `row` and a column per `metric`."""

    table: str
    row: str
    metric: str
    value: float | None
    published: float | None = None


@dataclass(frozen=True)
class Result:
    market: str
    figures: list[Figure]
    notes: list[str] = field(default_factory=list)
    """Departures from the paper, and anything else that a reader of the figures must know."""
    plots: list[go.Figure] = field(default_factory=list)


@dataclass(frozen=True)
class StudyData:
    market: Market
    hourly: dict[str, pd.Series]
    """Every series by UTC period start, repairs included."""
    actual: pd.Series
    """The observed values of the target."""

    def features(self, since: date | None = None, series: tuple[str, ...] | None = None) -> FeatureTable:
        """The feature table, optionally of a history that starts on `since` and of only some exogenous series."""
        market = self.market if since is None else self.market.model_copy(update={"first_day": since})
        names = self.hourly if series is None else (market.target, *series)
        start = None if since is None else market.clock.instant(since)
        return build_features(market, {name: self.hourly[name].loc[start:] for name in names})


def load_study_data(
    lake: Lake, market: str, first: date, last: date, how_to_import: str, series: tuple[str, ...] = ()
) -> StudyData:
    """A market's data, if its target and `series` cover `first` to `last`; else an error with `how_to_import`."""
    markets = read_config(lake).markets
    if market not in markets:
        raise MissingDataError(f"This study needs the market {market}, from {first} to {last}. {how_to_import}")
    found, observations = markets[market], read_observations(lake, market)
    hourly = by_series(observations)
    periods = found.clock.periods(first, last)
    for name in (found.target, *series):
        known = hourly[name].reindex(periods).notna().sum() if name in hourly else 0
        if known < 0.9 * len(periods):
            raise MissingDataError(
                f"This study needs '{name}' of {market} from {first} to {last}, and the lake has "
                f"{known // 24} of those {(last + DAY - first).days} days. {how_to_import}"
            )
    return StudyData(found, hourly, by_series(observations, observed_only=True)[found.target])
