"""Downloads what a market lacks from its sources, and keeps whatever arrives.

First every source is asked for the newest days, prices before the rest, and only then for history.
"""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date, datetime

from epf_pipeline.chain.ingest.feed_download import FeedDownload, Shelf, Span
from epf_pipeline.chain.ingest.market_sources import check_sources, client_of, is_paid
from epf_pipeline.chain.ingest.series_shelf import Holdings, SeriesShelf
from epf_pipeline.chain.ingest.weather_runs import take_newest_run
from epf_pipeline.chain.ingest.weather_shelf import WeatherShelf
from epf_pipeline.errors import ConfigError, LakeError
from epf_pipeline.lake.files import writing
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.progress import progress_bar
from epf_pipeline.queries.credits import private_use_notices
from epf_pipeline.sources.download.faults import AccessError, CredentialError, OutOfTimeError
from epf_pipeline.sources.download.feeds import Feed
from epf_pipeline.sources.download.http import Client, Deadline
from epf_pipeline.sources.registry import SERVICES

log = logging.getLogger(__name__)


@dataclass
class Fetched:
    deliveries: int = 0
    errors: list[str] = field(default_factory=list)
    optional_errors: list[str] = field(default_factory=list)
    """Those of `errors` that concern a default source of inputs, without which there is still a forecast."""
    failed_sources: list[str] = field(default_factory=list)
    """Those that gave errors and nothing else."""
    without_key: list[str] = field(default_factory=list)
    """The sources whose credentials are missing or refused."""


def fetch_market(
    lake: Lake,
    config: Config,
    market: Market,
    start: date | None = None,
    end: date | None = None,
    again: bool = False,
    deadline: datetime | None = None,
    newest_only: bool = False,
) -> Fetched:
    """Gets the missing days up to tomorrow, and the last week again. `again` also gets the days that are there.

    No wait outlasts `deadline`: what has arrived by then is stored, and the rest is named in the errors.
    `newest_only` leaves out the days before the last three weeks.
    """
    fetched, span, holdings = Fetched(), Span(start, end, again), Holdings(lake, market)
    sources: dict[str, _Source] = {}
    mistakes: dict[str, str] = {}
    with ExitStack() as stack:
        for name in market.sources:
            try:
                check_sources(config, market, [name])
            except ConfigError as error:
                mistakes[name] = str(error)
            else:
                client = stack.enter_context(client_of(name, config, lake.root / "locks" / "pacing"))
                sources[name] = _Source(client, holdings, span)
        in_order = sorted(sources.values(), key=lambda source: not source.gives_target)
        told = private_use_notices(lake, market)
        for newest in (True,) if newest_only else (True, False):
            if due := [source for source in in_order if source.has_work(newest)]:
                _ask_all(lake, market, due, Deadline(deadline), newest)
                notices = private_use_notices(lake, market)
                for name in sorted(notices.keys() - told.keys()):
                    log.info("%s Ask for a licence before you publish its report or its forecasts.", notices[name])
                told = notices
    for name in dict.fromkeys(market.sources):
        if name in mistakes:
            fetched.errors.append(mistakes[name])
            fetched.failed_sources.append(name)
        else:
            sources[name].report(fetched)
    return fetched


def _ask_all(lake: Lake, market: Market, sources: list["_Source"], deadline: Deadline, newest: bool) -> None:
    """The newest days have a lock of their own, so that the morning's run does not wait for a long first fetch."""
    folder, name = lake.root / "locks", market.name
    own_lock = folder / f"{'newest' if newest else 'fetch'}-{name}.lock"
    try:
        with writing(folder), deadline.holding(own_lock, f"another fetch of {name} was running"):
            # Storing waits for this lock without a limit, so nothing is asked for while a long import has it.
            with deadline.holding(folder / f"raw-{name}.lock", f"another process was storing data of {name}"):
                pass
            _take_turns(sources, deadline, newest)
    except OutOfTimeError as error:
        for source in sources:
            source.unfinished = _out_of_time(error, newest)


def _take_turns(sources: list["_Source"], deadline: Deadline, newest: bool) -> None:
    """Each source gets an equal share of the time that is left, so that none uses up the others'.

    Those that need more share what remains, and in the end each may have all of it, for one long wait.
    """
    if newest:
        # Planned together, since the market must be cleaned again after each source that brings something.
        for source in sources:
            source.plan(newest)
    for shares in (True, True, False):
        for n, source in enumerate(sources):
            source.take_turn(deadline.share(len(sources) - n if shares else 1), newest)
        sources = [source for source in sources if source.unfinished]


def _out_of_time(error: OutOfTimeError, newest: bool) -> str:
    missed = "the newest days" if newest else "the history"
    return f"the time for {missed} ran out ({error}). The next fetch or run goes on from here."


def _shelf_for(feed: Feed, source: str, holdings: Holdings) -> Shelf:
    if feed.by_place:
        return WeatherShelf(holdings.lake, holdings.market, feed.name)
    return SeriesShelf(holdings, source, feed.series)


class _Source:
    """One source's part in a fetch."""

    def __init__(self, client: Client, holdings: Holdings, span: Span) -> None:
        self.client, self.market, self.service = client, holdings.market, SERVICES[client.name]
        memories = holdings.lake.folder("raw", self.market.name) / "asked"
        self.downloads = [
            FeedDownload(self.market, client, feed, _shelf_for(feed, client.name, holdings), span, memories)
            for feed in self.service.feeds(client, self.market)
        ]
        self.gives_target = any(self.market.target in download.feed.series for download in self.downloads)
        self.unfinished = ""
        """Why its last turn ended early, if more time would help."""
        self._refusal: AccessError | None = None
        self._planned: bool | None = None
        by_place = any(download.feed.by_place for download in self.downloads)
        self._wants_run = by_place and (span.end or date.max) >= self.market.clock.tomorrow()
        self.lake, self._runs = holdings.lake, 0

    def has_work(self, newest: bool) -> bool:
        in_order = self._refusal is None and not self.unfinished
        return in_order and (newest or any(download.has_history for download in self.downloads))

    def plan(self, newest: bool) -> None:
        if self._planned == newest:
            return
        self._planned, was_new = newest, all(download.is_new for download in self.downloads)
        for download in self.downloads:
            if download.has_history:
                download.plan(newest)
        asks = not all(download.is_new for download in self.downloads)
        if was_new and asks and self.service.notice and not is_paid(self.client.name):
            log.info("%s", self.service.notice)

    def take_turn(self, deadline: Deadline, newest: bool) -> None:
        self.client.deadline, self.client.urgent = deadline, newest
        if self.unfinished and deadline.seconds_left <= 0:
            return
        self.unfinished = ""
        try:
            self.plan(newest)
            self._ask()
            if newest and self._wants_run:
                self._runs += take_newest_run(self.client, self.lake, self.market)
        except OutOfTimeError as error:
            self.unfinished = _out_of_time(error, newest)
        except AccessError as error:
            self._refusal = error
        except Exception as error:
            if isinstance(error, LakeError) or not self.service.optional:
                raise
            # An input must not cost the prices. The error's text might hold a key.
            self._refusal = AccessError(f"the download stopped with an unforeseen {type(error).__name__}.")
        finally:
            for download in self.downloads:
                download.save()
        for download in self.downloads:
            download.finish()

    def report(self, fetched: Fetched) -> None:
        name, stored = self.client.name, self._runs + sum(download.shelf.stored for download in self.downloads)
        errors = [error for download in self.downloads for error in download.errors]
        if cause := self._refusal or self.unfinished:
            errors.append(f"{name}: {self.client.scrubbed(str(cause))}")
        fetched.deliveries += stored
        fetched.errors += errors
        key_is_wrong = isinstance(self._refusal, CredentialError)
        if self.service.optional and not key_is_wrong:
            fetched.optional_errors += errors
        if errors and not stored:
            fetched.failed_sources.append(name)
        if key_is_wrong and not self.service.optional:  # that one stays listed, and works once the key is mended
            fetched.without_key.append(name)

    def _ask(self) -> None:
        """The target first. The other feeds go back in time side by side, in case a quota ends the fetch."""
        days = sum(len(download.open_days) for download in self.downloads if download.queue)
        with progress_bar(f"{self.client.name}, days", days) as advance:
            while waiting := [download for download in self.downloads if download.queue]:
                advance(max(waiting, key=self._priority).step())

    def _priority(self, download: FeedDownload) -> tuple[bool, date]:
        return self.market.target in download.feed.series, download.queue[0][1]
