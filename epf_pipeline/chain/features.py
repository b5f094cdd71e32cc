"""hourly and weather -> features."""

from dataclasses import replace
from datetime import date

import holidays
import pandas as pd

from epf_pipeline.arrays import Flags
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.chain.weather import update_weather
from epf_pipeline.engine.digests import digest
from epf_pipeline.features.build import build_features
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.feature_store import read_features, write_features
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import (
    CLEARED,
    by_series,
    issues_file,
    observations_file,
    placeholder_days,
    read_issues,
    read_observations,
)
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.markets.series import KNOWN_SERIES, SeriesSpec

VERSION = 4

_SETTINGS = {
    "timezone",
    "holidays",
    "first_day",
    "quarter_hours_from",
    "target",
    "series",
    "gate_closure",
    "plausible_range",
}
_ISSUE_LAYERS = ("hourly", "weather")


def observations(lake: Lake, market: Market, minutes: int = 60) -> pd.DataFrame:
    """The cleaned series; cleaned again first if their file is lost or damaged."""
    frame = read_observations(lake, market.name, minutes)
    if not observations_file(lake, market.name, minutes).exists() and clean_market(lake, market):
        frame = read_observations(lake, market.name, minutes)
    return frame


def cleared_hours(lake: Lake, market: Market, day: date) -> Flags:
    """For each hour of a day, whether the target has a value that was not filled in. If all have, it has arrived."""
    clean_market(lake, market)
    rows = read_observations(lake, market.name)
    rows = rows[(rows["series"] == market.target) & rows["quality"].isin(CLEARED)]
    return market.clock.periods(day, day).isin(rows["period_start"])


def update_features(lake: Lake, market: Market) -> FeatureTable:
    """The market's stored feature table, which is rebuilt first if its inputs have changed."""
    clean_market(lake, market)
    update_weather(lake, market)
    with lake.lock("features", market.name):
        stamps = [stamp(observations_file(lake, market.name, minutes)) for minutes in (60, 15)]
        stamps += [stamp(issues_file(lake, market.name, layer)) for layer in _ISSUE_LAYERS]
        facts = VERSION, holidays.__version__, market.model_dump_json(include=_SETTINGS, exclude_unset=True), stamps
        signature = digest(facts)
        if (stored := read_features(lake, market.name, signature)) is not None:
            return stored
        table = _built(lake, market)
        write_features(lake, market.name, table, signature)
        return table


def features_of_older_formats(lake: Lake, market: Market) -> FeatureTable:
    """The table that a retrain of format 1 or 2 read: no input was checked, and only the law's holidays counted."""
    names = [*KNOWN_SERIES, *market.series, *observations(lake, market)["series"].unique()]
    unchecked = {name: market.series.get(name, SeriesSpec()).model_copy(update={"check": False}) for name in names}
    table = _built(lake, market.model_copy(update={"series": unchecked}))
    holiday = holiday_flags(market.holidays, table.first_day, table.day(len(table)), customary=False)
    return replace(table, holiday=holiday[:-1], before_holiday=holiday[1:])


def _built(lake: Lake, market: Market) -> FeatureTable:
    quarter_hours, hours = by_series(observations(lake, market, 15)).get(market.target), observations(lake, market)
    issues = pd.concat([read_issues(lake, market.name, layer) for layer in _ISSUE_LAYERS])
    return build_features(market, by_series(hours), quarter_hours, issues, placeholder_days(hours))
