"""The order of a day's work: tomorrow's default forecast first, and the outlook moved on after the auction."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta

from epf_pipeline.chain.ingest.collect import DOWNLOAD_TIME, Collected, collect, has_arrived, known_days
from epf_pipeline.chain.issuing import auction_is_over, issue_forecasts
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.chain.refresh import refresh_market
from epf_pipeline.errors import MissingDataError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market

log = logging.getLogger(__name__)

TIME_TO_FORECAST = timedelta(minutes=20)
"""Nothing is waited for once the gate is this near."""

_FIRST_DOWNLOAD_TIME = timedelta(minutes=2)


@dataclass(frozen=True)
class Morning:
    """Issues the default method's forecast for tomorrow as early as it can, and again whenever more data has come."""

    lake: Lake
    config: Config
    market: Market
    run_id: str
    days_ahead: int

    def from_the_newest_data(self) -> Collected:
        if known_days(self.lake, self.market) is None:
            return self.from_all_data()  # a market's first run needs the history too
        if self._time_to_spare() == timedelta(0):
            self._issue()
        collected = collect(self.lake, self.config, self.market, _FIRST_DOWNLOAD_TIME, newest_only=True)
        self._issue()
        return collected

    def from_all_data(self) -> Collected:
        within = min(max(self._time_to_spare(), _FIRST_DOWNLOAD_TIME), DOWNLOAD_TIME)
        collected = collect(self.lake, self.config, self.market, within)
        if collected.deliveries:
            self._issue()
        return collected

    def can_wait(self) -> bool:
        return self._time_to_spare() > timedelta(seconds=self.market.retry_seconds)

    def _time_to_spare(self) -> timedelta:
        return max(self.market.gate(self.market.clock.tomorrow()) - TIME_TO_FORECAST - now(), timedelta(0))

    def _issue(self) -> None:
        lake, market, day = self.lake, self.market, self.market.clock.tomorrow()
        try:
            update = ModelUpdate(lake, self.config, market, self.run_id, self.days_ahead)
        except MissingDataError:
            return  # the step that builds the features says so
        if auction_is_over(lake, market, day):
            return
        update.update(market.default_method, day, day)
        if issue_forecasts(lake, market, [market.default_method], day):
            refresh_market(lake, self.config, market)
            publish(lake)
            log.info("The %s forecast for %s is issued.", market.default_method, day)


def last_day_to_forecast(lake: Lake, market: Market, day: date, days_ahead: int) -> date:
    """Of a daily run for `day`. Once that day's prices are out, the outlook starts with the day after it."""
    moves_on = days_ahead > 1 and day == market.clock.tomorrow() and has_arrived(lake, market, day)
    return day + DAY if moves_on else day
