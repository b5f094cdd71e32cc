"""`epf serve --update`: starts `epf fetch` and `epf run` when they are due, one process at a time.

The work is done in children, so the server stays small between runs and no failure of theirs can stop it.
"""

import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from filelock import FileLock, Timeout

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.exchange_rates import read_rates
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import needs_ecb
from epf_pipeline.server.access import TOKEN_VARIABLE
from epf_pipeline.server.market_state import market_state
from epf_pipeline.server.periods import delivery_day
from epf_pipeline.server.snapshots import Snapshot, Snapshots
from epf_pipeline.server.wire import local_time

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(minutes=2), timedelta(hours=1)
_LONGEST_RUN = timedelta(hours=4)
"""With the default `retries`, the evening's run waits three hours for the auction. After this long, one hangs."""
_BETWEEN_PRUNINGS = 3 * DAY
"""Without the UI's nightly schedule, Dagster's run history would grow for ever."""
_FRUGAL = {
    "EPF_WORKERS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": "262144",
}
"""Each worker takes as much memory as the run itself, and each pool keeps what was freed. The user's own values win."""

Child = subprocess.Popen[bytes]


def start_child(lake: Lake, arguments: Sequence[str]) -> Child:
    environment = _FRUGAL | {name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE}
    command = [sys.executable, "-m", "epf_pipeline.cli", "--lake", str(lake.root), *arguments]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr, env=environment)


@dataclass
class _Attempt:
    market: Market
    """With the settings that it had at the start."""
    arguments: tuple[str, ...]
    started: datetime
    earlier_tries: int
    """Since the market's last time to run."""
    ended: datetime | None = None
    failed: bool = False

    @property
    def command(self) -> str:
        return self.arguments[0]

    def __str__(self) -> str:
        return f"`{shlex.join(['epf', *self.arguments])}`"


class Updater:
    """Keeps nothing on disk. After a restart each market is run once, which makes good whatever was missed."""

    def __init__(
        self, lake: Lake, names: Sequence[str], start: Callable[[Lake, Sequence[str]], Child] = start_child
    ) -> None:
        """Without `names`, it updates whichever markets are scheduled."""
        config = read_config(lake)
        markets = [config.market(name) for name in names]
        if not (names or any(market.scheduled for market in config.markets.values())):
            raise ConfigError("The lake has no scheduled market to update. Name one, as in `epf serve --update se3`.")
        self.lake, self.names, self._start = Lake.open(lake.root), names, start
        for market in markets:
            add_market(self.lake, market.name)
        self.activity: dict[str, str] = {}
        """For each market, what is being done or waited for."""
        self._attempts: dict[str, _Attempt] = {}
        self._succeeded: dict[str, datetime] = {}
        self._pruned = now()
        self._running: tuple[_Attempt, Child] | None = None
        self._only_one = FileLock(lake.root / "locks" / "update.lock", thread_local=False)

    def step(self, snapshots: Snapshots) -> None:
        """Never waits. Call it every second or so, from the thread that serves the requests."""
        self._look_at_child()
        snapshot = snapshots.current()
        markets = [m for m in snapshot.markets.values() if (m.name in self.names if self.names else m.scheduled)]
        self.activity.clear()
        if not (self._only_one.is_locked or _acquired(self._only_one)):
            self.activity |= {market.name: "another `epf serve --update` keeps it up to date" for market in markets}
            return
        plans = {market.name: self._plan(snapshot, market) for market in markets}
        self.activity |= {name: activity for name, (_, activity) in plans.items()}
        due = [market for market in markets if plans[market.name][0] <= now()]
        if due and not self._running:
            self._begin(due)
        elif markets and not self._running and now() > self._pruned + _BETWEEN_PRUNINGS:
            self._pruned = now()
            self._launch(_Attempt(markets[0], ("prune",), now(), 0))
        if self._running and self._running[0].command != "prune":
            attempt, _ = self._running
            self.activity |= {market.name: f"waiting for its turn after {attempt.market.name}" for market in due}
            work = "downloading its history" if attempt.command == "fetch" else "downloading and forecasting"
            self.activity[attempt.market.name] = f"{work} since {local_time(attempt.market, attempt.started)}"

    def stop(self) -> None:
        """An interrupted run loses nothing: the next one resumes it."""
        if self._running:
            _, child = self._running
            child.terminate()
            try:
                child.wait(5)
            except subprocess.TimeoutExpired:
                child.kill()
        self._only_one.release()

    def _plan(self, snapshot: Snapshot, market: Market) -> tuple[datetime, str]:
        """When the market's next command is due, and that in words."""
        last, (latest, coming) = self._attempts.get(market.name), _run_times(market)
        lack = _lack(snapshot, market)
        if last is None or last.started < latest or last.market != market:
            due, cause = now(), ""
        elif last.failed:
            due, cause = _after_a_pause(last), f"{last} failed, and the server's log says why; "
        elif last.command == "fetch" or (
            "--wait" not in last.arguments and self._may_wait(market) and (lack or _is_open(market))
        ):
            due, cause = now(), ""
        elif lack:
            due, cause = _after_a_pause(last), f"waiting for {lack}; "
        else:
            due, cause = coming, ""
        # A UI does not set a market up, nor know of one that was added after its start. Then prices stay away.
        needs_help = not market_state(snapshot, market).forecast_until or (lack and now() > latest + _LONGEST_RUN)
        if due <= now() and market.scheduled and not needs_help and self._ui_is_running():
            return coming, "`epf ui` keeps it up to date"
        return min(due, coming), f"{cause}the next run is at {local_time(market, min(due, coming))}"

    def _may_wait(self, market: Market) -> bool:
        """Only for data that is due, and in the evening only with a forecast in place, since it publishes nothing."""
        today = market.clock.today()
        morning, evening = (market.clock.instant(today, at) for at in (market.run_time, market.results_time))
        if _is_open(market):
            return now() >= morning
        return now() >= evening and market.name in self._succeeded and self._succeeded[market.name] >= morning

    def _ui_is_running(self) -> bool:
        lock = FileLock(self.lake.root / "locks" / "ui.lock")
        is_free = _acquired(lock)
        lock.release()
        return not is_free

    def _begin(self, due: list[Market]) -> None:
        """Before a gate, every market gets its forecast before any waits for late data."""
        not_run = [market for market in due if self._tries(market) == 0]
        market = (not_run or due)[0]
        last = self._attempts.get(market.name)
        has_fetched = last is not None and last.command == "fetch" and not last.failed
        if market.default_sources and not (market.sources or market.simulated or has_fetched):
            arguments: tuple[str, ...] = "fetch", market.name
        elif not self._may_wait(market) or (not_run and len(due) > 1 and _is_open(market)):
            arguments = "run", market.name
        else:
            arguments = "run", market.name, "--wait"
        attempt = self._attempts[market.name] = _Attempt(market, arguments, now(), self._tries(market))
        self._launch(attempt)

    def _launch(self, attempt: _Attempt) -> None:
        log.info("Starting %s.", attempt)
        try:
            self._running = attempt, self._start(self.lake, attempt.arguments)
        except OSError as error:
            _end(attempt, str(error))

    def _tries(self, market: Market) -> int:
        last = self._attempts.get(market.name)
        return last.earlier_tries + 1 if last and last.started >= _run_times(market)[0] else 0

    def _look_at_child(self) -> None:
        if self._running:
            attempt, child = self._running
            if (code := child.poll()) is not None:
                self._running = None
                _end(attempt, f"exit code {code}" if code else "")
                if code == 0 and attempt.command == "run":
                    self._succeeded[attempt.market.name] = now()
            elif now() - attempt.started > _LONGEST_RUN:
                child.kill()


def _end(attempt: _Attempt, failure: str) -> None:
    attempt.ended, attempt.failed = now(), bool(failure)
    if failure:
        log.warning("%s failed (%s). It will be tried again.", attempt, failure)
    else:
        log.info("%s is done.", attempt)


def _is_open(market: Market) -> bool:
    return market.auction_is_open(market.clock.tomorrow())


def _after_a_pause(attempt: _Attempt) -> datetime:
    return (attempt.ended or now()) + min(_FIRST_PAUSE * 2 ** min(attempt.earlier_tries, 10), _LONGEST_PAUSE)


def _run_times(market: Market) -> tuple[datetime, datetime]:
    """The market's last time to run, and its next."""
    moment, today = now(), market.clock.today()
    days = today - DAY, today, today + DAY
    times = [market.clock.instant(day, at) for day in days for at in (market.run_time, market.results_time)]
    return max(each for each in times if each <= moment), min(each for each in times if each > moment)


def _lack(snapshot: Snapshot, market: Market) -> str:
    """What a run may still bring although the last one succeeded; empty if nothing."""
    state, clock, latest = market_state(snapshot, market), market.clock, _run_times(market)[0]
    day = delivery_day(market, latest)
    cleared = day + DAY if latest == clock.instant(day, market.results_time) else day
    has_auction = market.target == "price" and (market.sources or market.simulated)
    if has_auction and (state.cleared_until or latest) < clock.instant(cleared + DAY):
        return f"the prices of {cleared}"
    return "the exchange rate" if needs_ecb(market) and read_rates(snapshot.lake) is None else ""


def _acquired(lock: FileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    return True
