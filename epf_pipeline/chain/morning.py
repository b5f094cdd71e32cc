"""A market's run, stage by stage. The morning's run has every stage; the evening's and a backfill leave some out.

download_newest -> issue_default -> download -> issue_default -> fit (each method) -> issue
"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

from pydantic import BaseModel, Field

from epf_pipeline.chain.ingest import collect as ingest
from epf_pipeline.chain.issuing import auction_is_over, issue_forecasts
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.chain.refresh import refresh_market
from epf_pipeline.chain.staleness import up_to_date_methods
from epf_pipeline.errors import LakeError, MissingDataError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import lack_of_room, publish
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import MOST_DAYS_AHEAD

log = logging.getLogger(__name__)

_TIME_TO_FORECAST = timedelta(minutes=20)
"""Nothing is waited for once the gate is this near."""
_FIRST_DOWNLOAD_TIME = timedelta(minutes=2)
_EVENING_PATIENCE = 6
"""The evening has no gate to meet, so it waits for the auction's results this many times as long as the morning."""


class Options(BaseModel, frozen=True):
    force: bool = Field(default=False, description="Refit days that are up to date.")
    catch_up: bool = Field(default=False, description="A daily run: it fills the gaps of the last months too.")
    wait_for_data: bool = Field(default=False, description="Wait for late data, while the gate leaves time.")
    after_auction: bool = Field(default=False, description="Wait for the auction's results.")
    days_ahead: int | None = Field(default=None, ge=1, le=MOST_DAYS_AHEAD, description="In place of the market's.")
    first_day: date | None = Field(default=None, description="Start here, before the days that the UI is to mark.")


class DataIsLateError(Exception):
    """The stage is to be started again after the market's `retry_seconds`."""


@dataclass(frozen=True)
class Run:
    lake: Lake
    config: Config
    market: Market
    run_id: str
    methods: list[str]
    first: date
    last: date
    options: Options

    @property
    def is_morning(self) -> bool:
        """Whether it is a daily run of the default method, for an auction that is still open."""
        market, daily = self.market, self.options.catch_up and not self.options.after_auction
        in_time = self.last == market.clock.tomorrow() and market.auction_is_open(self.last)
        return daily and in_time and market.default_method in self.methods

    def download_newest(self) -> ingest.Collected:
        """Near the gate, the first issue is made from what is there."""
        return self._collect_newest() if self.is_morning and self._time_to_spare() else ingest.Collected()

    def issue_default(self) -> bool:
        """Fits, issues and publishes tomorrow's default forecast alone; returns whether that was a new issue."""
        lake, market, day = self.lake, self.market, self.last
        if not self.is_morning:
            return False
        try:
            update = self._model_update()
        except MissingDataError:
            return False  # the step that builds the features says so
        if auction_is_over(lake, market, day):
            return False
        update.update(market.default_method, day, day)
        if issued := bool(issue_forecasts(lake, market, [market.default_method], day)):
            refresh_market(lake, self.config, market)
            with suppress(LakeError):  # readers do without the snapshot, and the run's last attempt reports it
                publish(lake)
            log.info("The %s forecast for %s is issued.", market.default_method, day)
        return issued

    def download(self, attempt: int = 0) -> ingest.Collected:
        """All that is missing. `attempt` counts the times that this has raised `DataIsLateError`."""
        lake, market, day = self.lake, self.market, self.market.clock.tomorrow()
        if not self.is_morning:
            collected = ingest.collect(lake, self.config, market)
            if self.options.after_auction and market.simulated:
                ingest.simulate_auction(lake, market)
            waits = self.options.after_auction and attempt < _EVENING_PATIENCE * market.retries
            if waits and market.spec(market.target).lag == 1 and not ingest.has_arrived(lake, market, day):
                raise self._late([market.target], collected)
            return collected
        newest = self._collect_newest() if attempt or not self._time_to_spare() else ingest.Collected()
        can_wait = attempt < market.retries and self._time_to_spare().total_seconds() > market.retry_seconds
        if self.options.wait_for_data and can_wait and (late := ingest.late_series(lake, market, day)):
            raise self._late(late, newest)
        return newest.then(self._collect_all())

    def fit(self, name: str) -> ModelUpdate:
        """Earlier days that an ensemble reads, or that a daily run lacks, share fits with the run's own."""
        update = self._model_update()
        if self.options.force:
            update.update(name, self.first, self.last, force=True)
        since = update.read_from(name, self.first, self.methods)
        if self.options.catch_up:
            since = min(since, update.catch_up_from(name, self.first))
        update.update(name, since, self._newest_day())
        return update

    def issue(self) -> None:
        """Issues every method's newest forecast; in a run without methods, whatever is stored and up to date."""
        lake, market, day = self.lake, self.market, self._newest_day()
        if day >= market.clock.tomorrow():
            issue_forecasts(lake, market, self.methods or up_to_date_methods(lake, self.config, market, day), day)
        refresh_market(lake, self.config, market, force=True)
        if warning := lack_of_room(lake):
            log.warning("%s.", warning)

    def _newest_day(self) -> date:
        """Once tomorrow's prices are out, a daily run's outlook starts with the day after it."""
        looks_ahead = self.options.catch_up and (self.options.days_ahead or self.market.outlook_days) > 1
        moves_on = looks_ahead and self.last == self.market.clock.tomorrow()
        return self.last + DAY if moves_on and ingest.has_arrived(self.lake, self.market, self.last) else self.last

    def _model_update(self) -> ModelUpdate:
        return ModelUpdate(self.lake, self.config, self.market, self.run_id, self.options.days_ahead)

    def _collect_newest(self) -> ingest.Collected:
        if ingest.known_days(self.lake, self.market) is None:
            return self._collect_all()  # a market's first run needs the history too
        return ingest.collect(self.lake, self.config, self.market, _FIRST_DOWNLOAD_TIME, newest_only=True)

    def _collect_all(self) -> ingest.Collected:
        within = min(max(self._time_to_spare(), _FIRST_DOWNLOAD_TIME), ingest.DOWNLOAD_TIME)
        return ingest.collect(self.lake, self.config, self.market, within)

    def _time_to_spare(self) -> timedelta:
        return max(self.market.gate(self.last) - _TIME_TO_FORECAST - now(), timedelta(0))

    def _late(self, series: list[str], so_far: ingest.Collected) -> DataIsLateError:
        causes = "; ".join([f"{', '.join(series)} not in yet", *so_far.refused, *so_far.download_errors])
        log.warning("%s. Trying again in %g s.", causes, self.market.retry_seconds)
        return DataIsLateError(causes)
