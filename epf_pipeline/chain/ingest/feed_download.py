"""One feed's part in a fetch: which days it lacks, the requests for them, and what is remembered for the next time."""

import json
import logging
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Protocol, Self

from epf_pipeline.errors import DownloadError, InputError
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.faults import AccessError, RangeTooLongError
from epf_pipeline.sources.download.feeds import REVISION_DAYS, Feed, Reply
from epf_pipeline.sources.download.http import Client

log = logging.getLogger(__name__)

NEWEST_DAYS = 21
"""A forecast's predictors reach three weeks back. These days are asked for first, and the rest counts as history."""

_FAILURES_IN_A_ROW = 2
_SILENCES_IN_A_ROW = 30
"""After this many answers without data, the start of the service's history has been passed."""
_MEMORY_VERSION = 3
"""Earlier versions did not note when a gap was found, so their gaps are asked for once more."""
_ASKING_AGAIN = (3 * DAY, 30 * DAY)
"""So long after a gap was found. Archives fill most of their holes within days, and some with the month's revision."""


class OtherQuantityError(Exception):
    """The feed's values differ in level from those that the market has, so no more of it is taken."""


class Shelf(Protocol):
    """Where a feed's replies are kept."""

    stored: int
    """How many deliveries were new."""

    def whole_days(self) -> set[date]: ...

    def take(self, reply: Reply, first: date, last: date) -> date | None:
        """Returns the last day that the reply reaches, or None if it has no values. Raises `InputError`."""

    def save(self) -> None: ...


@dataclass(frozen=True)
class Span:
    """What the user asked for. `again` includes the days that are there."""

    start: date | None = None
    end: date | None = None
    again: bool = False


@dataclass
class _Memory:
    """What was asked of a feed before. Losing it only costs requests."""

    since: date | None = None
    gaps: dict[date, tuple[date, date]] = field(default_factory=dict)
    """Past days that the service turned out not to have, with the first and the last day on which it said so."""

    @classmethod
    def read(cls, file: Path) -> Self:
        try:
            stored = json.loads(file.read_bytes())
            gaps = [map(date.fromisoformat, gap) for gap in stored["gaps"] if stored.get("version") == _MEMORY_VERSION]
            return cls(date.fromisoformat(stored["since"]), {day: (found, asked) for day, found, asked in gaps})
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls()

    def write(self, file: Path) -> None:
        if self != self.read(file):
            gaps = sorted((day, *times) for day, times in self.gaps.items())
            stored = {"version": _MEMORY_VERSION, "since": self.since, "gaps": gaps}
            write_bytes(file, json.dumps(stored, default=str).encode())

    def note(self, lacking: Iterable[date], held: set[date], today: date) -> None:
        self.gaps |= {day: (self.gaps[day][0] if day in self.gaps else today, today) for day in lacking}
        self.gaps = {day: times for day, times in self.gaps.items() if day not in held}

    def resting(self, today: date) -> set[date]:
        """The gaps that are not due to be asked for again."""
        return {
            day
            for day, (found, asked) in self.gaps.items()
            if not any(asked < found + wait <= today for wait in _ASKING_AGAIN)
        }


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


class FeedDownload:
    """After `plan`, call `step` while there is a `queue`, and then `finish`."""

    def __init__(self, market: Market, client: Client, feed: Feed, shelf: Shelf, span: Span, folder: Path) -> None:
        self.market, self.client, self.feed, self.shelf, self.span = market, client, feed, shelf, span
        self.label = f"{client.name} {feed.name}"
        self.errors: list[str] = []
        self.queue: deque[tuple[date, date]] = deque()
        self.open_days: set[date] = set()
        """Those of the queue's days that are wanted."""
        self.has_history = True
        """False once it is known that no history will be asked for."""
        self._memory_file = folder / f"{self.label.replace(' ', '_')}.json"
        self._memory = _Memory.read(self._memory_file)
        self._held: set[date] = set()
        self._answered: set[date] = set()
        self._longest, self._failures, self._silences = feed.days_per_request, 0, 0

    @property
    def is_new(self) -> bool:
        return self._memory.since is None

    def plan(self, newest: bool) -> None:
        """Queues the newest of the wanted days, or else the history before them."""
        self._held = self.shelf.whole_days()
        wanted, boundary = self._wanted(), self.market.clock.today() - NEWEST_DAYS * DAY
        if wanted:
            self._memory.since = min(wanted[0], self._memory.since or wanted[0])
            self._memory.write(self._memory_file)
        if newest and (self.span.start or date.max) < self.feed.earliest:
            log.info("%s: the service starts on %s.", self.label, self.feed.earliest)
        self.has_history = bool(wanted) and wanted[0] < boundary
        self.open_days = {day for day in wanted if (day >= boundary) == newest}
        self._queue_open_days()

    def step(self) -> int:
        """Makes the next request, and returns the number of wanted days that it settled."""
        first, last = self.queue[0]
        try:
            reached = self._take(first, last)
        except AccessError:
            raise
        except OtherQuantityError as error:
            self._give_up(f"{self.label}: {error}")
            return 0
        except (DownloadError, InputError) as error:
            return self._after_failure(error, first, last)
        self.queue.popleft()
        # A reply may stop early without saying so; the rest is asked for as long as that gets further.
        if reached is not None and first < reached < min(last, self.market.clock.today() - DAY):
            self.queue.appendleft((reached, last))
            last = reached - DAY
        self._failures, self._silences = 0, self._silences + 1 if reached is None else 0
        if self._silences >= _SILENCES_IN_A_ROW and self.span.start is None:
            self.queue.clear()
        settled = self._settle(first, last)
        self._answered |= settled
        return len(settled)

    def save(self) -> None:
        try:
            self.shelf.save()
        except OtherQuantityError as error:
            self._give_up(f"{self.label}: {error}")

    def finish(self) -> None:
        """Notes the past days about which the service had nothing to say."""
        today = self.market.clock.today()
        answered = {day for day in self._answered - self._held if day < today - DAY}
        self._answered = set()
        if not answered:
            return
        held = self.shelf.whole_days()
        lacking = sorted(answered - held)
        # Until a later day has come, silence may as well be a wrong address or an outage.
        settled = min(max(held, default=date.min), today - REVISION_DAYS * DAY)
        self._memory.note([day for day in lacking if day < settled], held, today)
        self._memory.write(self._memory_file)
        if lacking:
            days = f"{len(lacking):,} days from {lacking[0]} to {lacking[-1]}" if lacking[1:] else lacking[0]
            log.warning("%s: the service has no complete data for %s.", self.label, days)

    def _wanted(self) -> list[date]:
        feed, start, since, today = self.feed, self.span.start, self._memory.since, self.market.clock.today()
        last = min(self.span.end or date.max, feed.latest or date.max, today + feed.days_ahead * DAY)
        window, newest = feed.first_fetch_days * DAY, max(self._held, default=last)
        # A little more than the usual window is worth it where that joins up with the days that are there.
        first = min(last - window, newest) if newest >= last - 2 * window else last - window
        first = start or max(first, since if since and since <= last else min(self.market.first_day, last))
        revised_from = date.max
        if feed.revised and feed.latest is None:
            # After an outage the week starts earlier. Two days behind is none: a morning's fetches then ask alike.
            fresh_until = max(self._held, default=today) + 2 * DAY if since and not start else today
            revised_from = min(today, fresh_until) - REVISION_DAYS * DAY
        known = set() if self.span.again else self._held if start else self._held | self._memory.resting(today)
        return [day for day in days_between(max(first, feed.earliest), last) if day >= revised_from or day not in known]

    def _take(self, first: date, last: date) -> date | None:
        reply = self.feed.get(first, last)
        if reply is None:
            return None
        if self.client.reveals_secret(reply.content):
            raise DownloadError("the reply repeats a credential, so it was not stored.")
        return self.shelf.take(reply, first, last)

    def _after_failure(self, error: Exception, first: date, last: date) -> int:
        half = ((last - first).days + 1) // 2
        if half and isinstance(error, RangeTooLongError):
            self._longest = half
            self._queue_open_days()
            return 0
        self.queue.popleft()
        if half and isinstance(error, InputError) and self.feed.latest is None:
            # One unreadable day must not cost the others of its range, now and in every later fetch.
            days = [day for day in self.open_days if first <= day <= last]
            self.queue.extendleft(reversed(request_ranges(days, (last - first).days + 1 - half)))
            return 0
        cause = f"the reply was refused: {error}" if isinstance(error, InputError) else error
        message = f"{self.label}, {first if first == last else f'{first} to {last}'}: {cause}"
        self.errors.append(self.client.scrubbed(message))
        self._failures += 1
        if self._failures >= _FAILURES_IN_A_ROW:
            self.queue.clear()
            self.has_history = False
        return len(self._settle(first, last))

    def _give_up(self, message: str) -> None:
        self.errors.append(message)
        self.queue.clear()
        self._answered, self.has_history = set(), False

    def _settle(self, first: date, last: date) -> set[date]:
        days = self.open_days.intersection(days_between(first, last))
        self.open_days -= days
        return days

    def _queue_open_days(self) -> None:
        self.queue = deque(request_ranges(list(self.open_days), self._longest, self.feed.breaks))
