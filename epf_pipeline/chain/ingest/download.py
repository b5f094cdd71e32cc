"""Downloads what a market lacks from its sources, newest days first, and keeps whatever arrives."""

import json
import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.chain.ingest.deliveries import Arrival, store
from epf_pipeline.chain.ingest.importing import check_real, clean_market
from epf_pipeline.errors import ConfigError, DownloadError, suggestion
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED, read_observations
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.config import Config, SourceSettings
from epf_pipeline.markets.market import Market
from epf_pipeline.progress import progress_bar
from epf_pipeline.sources.download.feeds import Feed, RangeTooLongError, Reply
from epf_pipeline.sources.download.http import AccessError, Client
from epf_pipeline.sources.interface import NoDataError
from epf_pipeline.sources.recognition import read_file
from epf_pipeline.sources.services import SERVICES
from epf_pipeline.wording import listed

log = logging.getLogger(__name__)

REVISION_DAYS = 7
_FAILURES_IN_A_ROW = 2
_SILENCES_IN_A_ROW = 30
"""After this many answers without data, the start of the service's history has been passed."""
_SECONDS_BETWEEN_SAVES = 5


class _OtherQuantityError(Exception):
    """The feed's values differ in level from those that the market has, so none of it is taken."""


@dataclass
class Fetched:
    deliveries: int = 0
    errors: list[str] = field(default_factory=list)
    failed_sources: list[str] = field(default_factory=list)
    """Those that gave errors and nothing else."""


@dataclass
class _Memory:
    """What was asked of a feed before. Losing it only costs requests."""

    since: date | None = None
    gaps: set[date] = field(default_factory=set)
    """Past days that the service turned out not to have, so that no daily run asks for them again."""


def fetch_market(
    lake: Lake, config: Config, market: Market, start: date | None = None, end: date | None = None, again: bool = False
) -> Fetched:
    """Gets the missing days up to tomorrow, and the last week again. `again` also gets the days that are there."""
    fetched = Fetched()
    with lake.lock("fetch", market.name):
        for source in market.sources:
            deliveries, errors = fetched.deliveries, len(fetched.errors)
            try:
                with _client(source, config, market) as client:
                    for feed in _feeds(source, client, market):
                        _Download(lake, market, client, feed, fetched).run(start, end, again)
            except AccessError as error:
                fetched.errors.append(f"{source}: {client.scrubbed(str(error))}")
            except ConfigError as error:
                fetched.errors.append(str(error))
            if fetched.deliveries == deliveries and len(fetched.errors) > errors:
                fetched.failed_sources.append(source)
    return fetched


def check_sources(config: Config, market: Market, sources: Sequence[str]) -> None:
    """Raises for a source that does not exist or does not cover the market. Sends nothing."""
    for source in sources:
        with _client(source, config, market) as client:
            _feeds(source, client, market)


def _client(source: str, config: Config, market: Market) -> Client:
    check_real(market)
    for name in [source, *config.sources]:
        if name not in SERVICES:
            hint = suggestion(name, SERVICES)
            if name.replace("_", "") == "nordpool":
                hint = " Nord Pool's terms forbid automatic downloads; energy_charts and entsoe have its prices."
            raise ConfigError(f"There is no source '{name}'.{hint} The sources are {listed(SERVICES)}.")
    service = SERVICES[source]
    # energy_charts_forecasts is the same service as energy_charts, so it shares its settings unless it has its own.
    settings = config.sources.get(source) or config.sources.get(source.rpartition("_")[0]) or SourceSettings()
    return Client(source, service.base_url, service.seconds_between_requests, service.burst, settings)


def _feeds(source: str, client: Client, market: Market) -> list[Feed]:
    feeds = SERVICES[source].feeds(client, market)
    if not feeds:
        covering = listed(name for name, service in SERVICES.items() if service.feeds(client, market))
        mend = f"Its sources are {covering}." if covering else "Set its `zones` in epf.toml, or use `epf import`."
        raise ConfigError(f"{source} has nothing for {market.name}. {mend}")
    return feeds


def request_ranges(days: Sequence[date], longest: int, breaks: Sequence[date] = ()) -> list[tuple[date, date]]:
    """As few ranges as cover the days, newest first."""
    ranges: list[tuple[date, date]] = []
    for day in sorted(days, reverse=True):
        last = ranges[-1][1] if ranges else None
        if last is not None and (last - day).days < longest and not any(day < at <= last for at in breaks):
            ranges[-1] = (day, last)
        else:
            ranges.append((day, day))
    return ranges


class _Download:
    """One feed's turn."""

    def __init__(self, lake: Lake, market: Market, client: Client, feed: Feed, fetched: Fetched) -> None:
        self.lake, self.market, self.client, self.feed, self.fetched = lake, market, client, feed, fetched
        self.label = f"{client.name} {feed.name}"
        self.unsaved: list[Arrival] = []
        self.saved_at = time.monotonic()

    def run(self, start: date | None, end: date | None, again: bool) -> None:
        memory, held = self._recall(), self._whole_days()
        wanted = self._wanted(memory, held, start, end, again)
        if not wanted:
            return
        memory.since = min(wanted[0], memory.since or wanted[0])
        self._remember(memory)
        try:
            try:
                answered = self._request(wanted, exhaustive=start is not None)
            finally:
                self._save()
        except _OtherQuantityError as error:
            self.fetched.errors.append(f"{self.label}: {error}")
            return
        held = self._whole_days()
        # Until a later day has come, silence may as well be a wrong address or an outage.
        settled = min(max(held, default=date.min), self.market.clock.today() - REVISION_DAYS * DAY)
        lacking = sorted(day for day in answered - held if day < self.market.clock.today() - DAY)
        memory.gaps = (memory.gaps | {day for day in lacking if day < settled}) - held
        self._remember(memory)
        if lacking:
            days = f"{len(lacking):,} days from {lacking[0]} to {lacking[-1]}" if lacking[1:] else lacking[0]
            log.warning("%s: the service has no complete data for %s.", self.label, days)

    def _wanted(
        self, memory: _Memory, held: set[date], start: date | None, end: date | None, again: bool
    ) -> list[date]:
        feed, today = self.feed, self.market.clock.today()
        last = min(end or date.max, feed.latest or date.max, today + feed.days_ahead * DAY)
        window, newest = feed.first_fetch_days * DAY, max(held, default=last)
        # A little more than the usual window is worth it where that joins up with the days that are there.
        first = min(last - window, newest) if newest >= last - 2 * window else last - window
        asked_before = memory.since is not None and memory.since <= last
        first = start or max(first, memory.since if asked_before and memory.since else min(self.market.first_day, last))
        if first < feed.earliest and start:
            log.info("%s: the service starts on %s.", self.label, feed.earliest)
        revised_from = (
            min(today, max(held, default=today) if memory.since and not start else today) - REVISION_DAYS * DAY
        )
        if feed.latest is not None:
            revised_from = date.max
        known = set() if again else held if start else held | memory.gaps
        return [day for day in days_between(max(first, feed.earliest), last) if day >= revised_from or day not in known]

    def _request(self, wanted: list[date], exhaustive: bool) -> set[date]:
        """Returns the days about which the service gave an answer, even if that was "no data"."""
        longest, failures, silences = self.feed.days_per_request, 0, 0
        queue, answered = deque(request_ranges(wanted, longest, self.feed.breaks)), set()
        with progress_bar(self.label, len(wanted)) as advance:
            while queue and failures < _FAILURES_IN_A_ROW and (exhaustive or silences < _SILENCES_IN_A_ROW):
                first, last = queue.popleft()
                try:
                    reached = self._take(self.feed.get(first, last))
                except AccessError:
                    raise
                except DownloadError as error:
                    if isinstance(error, RangeTooLongError) and first < last:
                        longest = ((last - first).days + 1) // 2
                        left = [day for a, b in [(first, last), *queue] for day in days_between(a, b)]
                        queue = deque(request_ranges(left, longest, self.feed.breaks))
                    else:
                        failures += 1
                        days = first if first == last else f"{first} to {last}"
                        self.fetched.errors.append(self.client.scrubbed(f"{self.label}, {days}: {error}"))
                    continue
                # A reply may stop early without saying so; the rest is asked for as long as that gets further.
                if reached is not None and first < reached < min(last, self.market.clock.today() - DAY):
                    queue.appendleft((reached, last))
                    last = reached - DAY
                done = set(days_between(first, last)).intersection(wanted)
                answered |= done
                failures, silences = 0, silences + 1 if reached is None else 0
                advance(len(done))
        return answered

    def _take(self, reply: Reply | None) -> date | None:
        """Reads a reply and returns its last day."""
        if reply is None:
            return None
        if self.client.reveals_secret(reply.content):
            raise DownloadError("the reply repeats a credential, so it was not stored.")
        contents = read_file(reply.name, reply.content, self.market, reply.options)
        for error in contents.refused.values():
            if not isinstance(error, NoDataError):
                raise DownloadError(f"the reply was refused: {error}")
        if not contents.readings:
            return None
        for note in contents.notes:
            log.warning("%s", note)
        arrival = Arrival.of(reply.name, reply.content, contents, self.client.name, reply.options)
        self.unsaved.append(arrival)
        if time.monotonic() - self.saved_at > _SECONDS_BETWEEN_SAVES:
            self._save()
        ends = [curve.starts[-1] for _, reading in contents.readings for curve in reading.curves]
        reached: date = self.market.clock.delivery_days(pd.DatetimeIndex([min(ends)], tz="UTC"))[0].item()
        return reached

    def _save(self) -> None:
        arrivals, self.unsaved = self.unsaved[::-1], []
        intake = store(self.lake, self.market, arrivals)
        self.fetched.deliveries += len(intake.stored)
        self.saved_at = time.monotonic()
        for reason in intake.refused.values():
            raise _OtherQuantityError(reason)

    def _whole_days(self) -> set[date]:
        """The days on which one of the feed's series has every hour observed."""
        clean_market(self.lake, self.market)
        rows = read_observations(self.lake, self.market.name)
        rows = rows[rows["series"].isin(self.feed.series) & rows["quality"].isin((OBSERVED, "clock_change"))]
        if rows.empty:
            return set()
        counts = rows.groupby(["delivery_day", "series"]).size().groupby("delivery_day").max()
        first, last = counts.index[0].date(), counts.index[-1].date()
        days, hours = np.unique(
            self.market.clock.delivery_days(self.market.clock.periods(first, last)), return_counts=True
        )
        return set(days[counts.reindex(days).to_numpy() == hours].tolist())

    def _recall(self) -> _Memory:
        try:
            stored = json.loads(self._memory_file.read_bytes())
            return _Memory(date.fromisoformat(stored["since"]), set(map(date.fromisoformat, stored["gaps"])))
        except (OSError, ValueError, KeyError, TypeError):
            return _Memory()

    def _remember(self, memory: _Memory) -> None:
        stored = {"since": memory.since, "gaps": sorted(memory.gaps)}
        write_bytes(self._memory_file, json.dumps(stored, default=str).encode())

    @property
    def _memory_file(self) -> Path:
        return self.lake.folder("raw", self.market.name) / "asked" / f"{self.label.replace(' ', '_')}.json"
