"""The one HTTP layer: deadlines, pacing, retries with back-off, and credentials kept out of every message."""

import hashlib
import logging
import math
import os
import re
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, quote_plus

import httpx
from filelock import FileLock, Timeout

from epf_pipeline.errors import DownloadError
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.config import SourceSettings
from epf_pipeline.sources.download.faults import (
    AccessError,
    CredentialError,
    OutOfTimeError,
    RangeTooLongError,
    Transient,
)
from epf_pipeline.sources.download.pacing import HISTORY_SHARE, Ledger, Pace, ledger_in
from epf_pipeline.sources.download.transport import Answer, Connection

log = logging.getLogger(__name__)

ATTEMPTS = 4
TIMEOUT_SECONDS = 60.0
FIRST_BACK_OFF_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 360.0
"""Above the five minutes for which Energinet asks."""
_SHARED_REPLY_SECONDS = 300
"""Less than the morning run's wait between two attempts, so that each of those gets a new reply."""

_MORE_NEEDED = "more requests were needed"
_CREDENTIAL = re.compile(r"EPF_\w+_(TOKEN|PASSWORD|SECRET|KEY)")
_WEB_PAGE = re.compile(rb"\W*(<\?xml[^>]*>\s*)?(!doctype html|html|head|body)\b", re.I)
_ONE_SENTENCE = re.compile(rb"\s*[A-Za-z][^\n]{0,1000}\s*")

pause: Callable[[float], None] = time.sleep
"""Every wait goes through here, so that tests can run on a simulated clock."""


@dataclass(frozen=True)
class Deadline:
    at: datetime | None = None

    @property
    def seconds_left(self) -> float:
        return math.inf if self.at is None else (self.at - now()).total_seconds()

    def share(self, parts: int) -> "Deadline":
        """The end of the first of so many equal parts of the time that is left."""
        return self if self.at is None else Deadline(self.at - (self.at - now()) * (1 - 1 / parts))

    def wait(self, seconds: float, reason: str) -> None:
        """Gives up at once if the wait would outlast the deadline."""
        if max(seconds, 0) >= self.seconds_left:
            raise OutOfTimeError(reason)
        if seconds > 0:
            pause(seconds)

    @contextmanager
    def holding(self, lock_file: Path, reason: str) -> Iterator[None]:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(lock_file)
        # Most locks are held for an instant, which is not worth a pause.
        patience = -1 if self.at is None else min(0.2, max(self.seconds_left, 0))
        while not lock.is_locked:
            try:
                lock.acquire(timeout=patience, poll_interval=0.01)
            except Timeout:
                self.wait(1, reason)
                patience = 0
        try:
            yield
        finally:
            lock.release()


class Client:
    """Requests to one service. Processes that name the same `folder` share its limits."""

    def __init__(
        self, name: str, base_url: str, pace: Pace, settings: SourceSettings, folder: Path, per_path: bool = False
    ) -> None:
        self.name, self.base_url = name, base_url.rstrip("/")
        self.deadline = Deadline()
        self.urgent = False
        """Whether the requests are for the newest days, and so go before other processes' history."""
        self._pace, self._folder, self._per_path = pace, folder, per_path
        self._timeout = settings.timeout_seconds or TIMEOUT_SECONDS
        self._attempts = max(1, settings.attempts or ATTEMPTS)
        self._connection = Connection(self.base_url)
        self._secrets: set[str] = set()
        self._token, self._token_expiry = "", -math.inf
        self._back_off: tuple[datetime, str] | None = None

    def __enter__(self) -> Self:
        logging.getLogger("httpx").addFilter(self._scrub_record)
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()
        if not self._connection.abandoned:
            logging.getLogger("httpx").removeFilter(self._scrub_record)

    def credential(self, variable: str, how_to_get: str) -> str:
        value = os.environ.get(variable, "").strip()
        if not value:
            raise CredentialError(f"the environment variable {variable} is not set. {how_to_get}")
        return self.secret(value)

    def secret(self, value: str) -> str:
        self._secrets |= {value, quote(value, safe=""), quote_plus(value)}
        return value

    def scrubbed(self, text: str) -> str:
        # A mirror or a proxy that serves several services could repeat another's credential.
        others = {value for name, value in os.environ.items() if _CREDENTIAL.fullmatch(name) and len(value) >= 8}
        for secret in sorted(self._secrets | others, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def reveals_secret(self, content: bytes) -> bool:
        return any(len(secret) >= 12 and secret.encode() in content for secret in self._secrets)

    def gist(self, answer: Answer) -> str:
        """Scrubbed before it is shortened, so that no half of a secret is left."""
        return self.scrubbed(answer.gist)[:300].rstrip(".")

    def request(
        self,
        path: str,
        method: str = "GET",
        expected: Collection[int] = (),
        retried: Collection[int] = (),
        web_page: bool = False,
        weight: float = 1,
        divisible: bool = False,
        inspect: Callable[[Answer], None] = lambda _: None,
        **arguments: Any,
    ) -> Answer:
        """The answer if its status is 200, 204 or `expected`. 408, 429, 5xx and `retried` are tried again.

        `weight` counts against the service's quotas. A `divisible` request that overtaxes the service raises
        `RangeTooLongError` at once. `inspect` raises `Transient` for the failures that only this service has.
        """
        for attempt in range(1, self._attempts + 1):
            self._wait_for_turn(path, weight)
            try:
                answer = self._exchange(method, path, arguments)
                inspect(answer)
                self._check(answer, retried, web_page)
                break
            except Transient as fault:
                if divisible and fault.overtaxed:
                    raise RangeTooLongError(str(fault)) from None
                self._prepare_retry(fault, attempt, path)
        if answer.status in (200, 204, *expected):
            return answer
        if answer.status in (401, 403):
            mend = "Check the credentials in the environment." if self._secrets else "Try again later."
            kind = CredentialError if self._secrets else AccessError
            raise kind(f"access was refused ({self.gist(answer)}). {mend}")
        raise DownloadError(f"the request was refused ({self.gist(answer)}).")

    def request_with_token(self, log_in: Callable[["Client"], tuple[str, float]], path: str, **others: Any) -> Answer:
        """`log_in` gives a token and the seconds for which it holds. One that is refused is renewed once."""
        for expected in ((401,), ()):
            if not expected or time.monotonic() > self._token_expiry:
                token, seconds = log_in(self)
                self._token, self._token_expiry = self.secret(token), time.monotonic() + seconds
            answer = self.request(path, headers={"Authorization": f"Bearer {self._token}"}, expected=expected, **others)
            if answer.status != 401:
                break
        return answer

    def shared_request(self, path: str, params: dict[str, str]) -> Answer:
        """A request that is the same for all markets, so that those which ask together get one reply."""
        if not self._pace.seconds:
            return self.request(path, params=params)
        file, question = self._file(path, ".reply"), repr(params).encode()
        with self.deadline.holding(self._file(path, ".reply.lock"), "another market was asking for the same"):
            with suppress(OSError, ValueError):
                at, asked, digest, content = file.read_bytes().split(b"\n", 3)
                fresh = 0 <= now().timestamp() - float(at) < _SHARED_REPLY_SECONDS
                if fresh and asked == question and digest == _digest(content):
                    return Answer(200, content)
            answer = self.request(path, params=params)
            head = [b"%d" % now().timestamp(), question, _digest(answer.content)]
            with suppress(OSError):
                file.write_bytes(b"\n".join([*head, answer.content]))
            return answer

    def _exchange(self, method: str, path: str, arguments: Any) -> Answer:
        if (seconds_left := self.deadline.seconds_left) <= 0:
            raise OutOfTimeError(_MORE_NEEDED)
        try:
            return self._connection.exchange(method, path, self._timeout, seconds_left, **arguments)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise AccessError(f"base_url in [sources.{self.name}] is no http(s) address. Correct it.") from None
        except httpx.TimeoutException:
            if seconds_left <= self._timeout or self.deadline.seconds_left <= 0:
                raise OutOfTimeError("no answer came") from None
            raise Transient(f"no answer within {self._timeout:g} s", general=True, overtaxed=True) from None
        except httpx.HTTPError as error:
            host = httpx.URL(self.base_url).host
            raise Transient(f"the connection to {host} failed: {self.scrubbed(str(error))}") from None

    def _check(self, answer: Answer, retried: Collection[int], web_page: bool) -> None:
        if answer.status in (408, 429, *retried) or answer.status >= 500:
            throttled = answer.status == 429 or (answer.status == 500 and b"quota" in answer.content.lower())
            raise Transient(self.gist(answer), answer.retry_after, throttled, overtaxed=answer.status == 504)
        if answer.status == 200 and not web_page:
            if _WEB_PAGE.match(answer.content[:200]):
                raise Transient(f"a web page came instead of data ({self.gist(answer)})")
            if _ONE_SENTENCE.fullmatch(answer.content):
                raise Transient(f"a message came instead of data ({self.gist(answer)})")

    def _prepare_retry(self, fault: Transient, attempt: int, path: str) -> None:
        """Raises if there is to be none."""
        if fault.wait and self._pace.seconds:
            with self._ledger(path) as ledger:
                ledger.hold(fault.wait)
        if fault.wait and fault.wait > LONGEST_WAIT_SECONDS:
            raise AccessError(
                f"it asks for a pause of {fault.wait / 60:.0f} minutes. Fetch again after that."
            ) from None
        if attempt == self._attempts:
            raise (AccessError if fault.general else DownloadError)(
                f"{fault} (tried {attempt} times). Try again later: the next fetch goes on from here."
            ) from None
        back_off = min(FIRST_BACK_OFF_SECONDS * 3 ** (attempt - 1), LONGEST_WAIT_SECONDS)
        wait = back_off if fault.wait is None else fault.wait
        if 5 <= wait < self.deadline.seconds_left:
            log.info("%s: %s; trying again in %.0f s.", self.name, fault, wait)
        # If the deadline comes first, the pause is still owed when this client is given more time.
        self._back_off = now() + timedelta(seconds=wait), str(fault)
        self.deadline.wait(wait, str(fault))
        self._back_off = None

    def _wait_for_turn(self, path: str, weight: float) -> None:
        self.deadline.wait(0, _MORE_NEEDED)
        if self._back_off is not None:
            resumption, cause = self._back_off
            self.deadline.wait((resumption - now()).total_seconds(), cause)
            self._back_off = None
        moment = 0.0
        while self._pace.seconds:
            with self._ledger(path) as ledger:
                moment = max(moment, now().timestamp())
                turn, booked = self._try_to_book(ledger, moment, weight)
            if turn > moment:
                self.deadline.wait(turn - now().timestamp(), "its rate limit allowed no earlier request")
            if booked:
                return
            moment = turn

    def _try_to_book(self, ledger: Ledger, moment: float, weight: float) -> tuple[float, bool]:
        """The time to wait for, and whether the turn at that time is now this client's."""
        if ledger.held_until - moment > LONGEST_WAIT_SECONDS:
            raise AccessError("it has just asked for a long pause. The next fetch or run goes on from here.")
        turn = ledger.next_turn(moment)
        renewal = ledger.renewal(turn, weight, 1 if self.urgent else HISTORY_SHARE)
        if renewal is not None and renewal - moment > LONGEST_WAIT_SECONDS:
            raise AccessError(
                f"its free quota is used up for the next {(renewal - moment) / 60:.0f} minutes. "
                "The next fetch or run goes on from here."
            )
        if renewal is not None:
            return renewal, False
        booked = turn == moment or (self.urgent and turn - moment < self.deadline.seconds_left)
        if booked:
            ledger.book(turn, weight)
        return turn, booked

    @contextmanager
    def _ledger(self, path: str) -> Iterator[Ledger]:
        with (
            self.deadline.holding(self._file(path, ".lock"), "another process was booking its turn"),
            ledger_in(self._file(path, ".json"), self._pace) as ledger,
        ):
            yield ledger

    def _file(self, path: str, ending: str) -> Path:
        """Named by a digest, since an address may hold a password."""
        return self._folder / (_digest((self.base_url + path * self._per_path).encode()).decode() + ending)

    def _scrub_record(self, record: logging.LogRecord) -> bool:
        """httpx logs every address, and ENTSO-E's hold the token."""
        record.msg, record.args = self.scrubbed(record.getMessage()), ()
        return True


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:16].encode()
