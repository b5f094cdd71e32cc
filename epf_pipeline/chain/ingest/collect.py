"""The raw step: the simulation, the inbox and the downloads."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.ingest.download import fetch_market
from epf_pipeline.chain.ingest.importing import clean_market, deliver_series, read_inbox
from epf_pipeline.engine.planning import INPUT_STAND_IN_DAYS
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.simulation import simulate


@dataclass
class Collected:
    deliveries: int = 0
    refused: list[str] = field(default_factory=list)
    download_errors: list[str] = field(default_factory=list)


def collect(lake: Lake, config: Config, market: Market) -> Collected:
    """A refused file or a failed download is reported and stops nothing: the forecast is made without it."""
    inbox = read_inbox(lake, market)
    collected = Collected(len(inbox.accepted), list(inbox.refused))
    if market.simulated:
        collected.deliveries += _simulate_up_to_today(lake, market)
    elif market.sources:
        try:
            fetched = fetch_market(lake, config, market)
        except LakeError:
            raise
        except Exception as error:
            # A reply that no client foresaw must not cost the forecast. The error's text might hold a token.
            collected.download_errors.append(
                f"the download stopped with an unforeseen {type(error).__name__}; `epf fetch {market.name}` shows more"
            )
        else:
            collected.deliveries += fetched.deliveries
            collected.download_errors += fetched.errors
    return collected


def known_days(lake: Lake, market: Market) -> tuple[date, date] | None:
    """The first and last day with a value of the target, as last cleaned."""
    frame = read_observations(lake, market.name)
    days = frame.loc[(frame["series"] == market.target) & frame["value"].notna(), "delivery_day"]
    return (days.min().date(), days.max().date()) if len(days) else None


def late_series(lake: Lake, market: Market, day: date) -> list[str]:
    """The series that the forecast for `day` is waiting for: the target, and forecasts that usually come."""
    clean_market(lake, market)
    hourly, late = by_series(observations(lake, market)), []
    for name in sorted({market.target, *hourly}):
        spec = market.spec(name)
        if name not in hourly:
            late.append(name)
        elif name == market.target or (spec.use and spec.lag == 0):
            newest = day - spec.lag * DAY
            week = market.clock.to_grid(hourly[name], newest - INPUT_STAND_IN_DAYS * DAY, newest)
            if np.isnan(week[-1]).any() and (name == market.target or np.isfinite(week).any()):
                late.append(name)
    return late


def _simulate_up_to_today(lake: Lake, market: Market) -> int:
    clean_market(lake, market)
    today, known = market.clock.today(), known_days(lake, market)
    first = market.first_day if known is None or known[0] > market.first_day else known[1] + DAY
    if first > today:
        return 0
    series = simulate(market, first, today + DAY)
    series["price"] = series["price"][series["price"].index < market.clock.instant(today + DAY)]
    deliver_series(lake, market, f"simulated-{first}-{today}", series)
    return 1
