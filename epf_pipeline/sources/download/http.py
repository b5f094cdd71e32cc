"""The one HTTP layer: time-outs, pacing, retries with back-off, and credentials kept out of every message."""

import logging
import os
import re
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any, Self
from urllib.parse import quote, quote_plus

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt

from epf_pipeline.errors import DownloadError
from epf_pipeline.markets.clock import now
from epf_pipeline.markets.config import SourceSettings
from epf_pipeline.sources.formats import limits

log = logging.getLogger(__name__)

ATTEMPTS = 4
TIMEOUT_SECONDS = 60.0
FIRST_BACK_OFF_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 300.0


class AccessError(DownloadError):
    """No further request to this service can succeed for now."""


class _Transient(Exception):
    def __init__(self, cause: str, wait: float | None = None, throttled: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.throttled = wait, throttled


@dataclass(frozen=True)
class Answer:
    status: int
    content: bytes

    @property
    def gist(self) -> str:
        """The service's own words, for a message."""
        text = self.content[:5000].decode(errors="replace")
        reason = re.search(r"<text>(.*?)</text>", text, re.S)
        words = " ".join(re.sub(r"<[^>]*>", " ", reason[1] if reason else text).split())
        return f"HTTP {self.status}" + (f": {words}" if words else "")


class Client:
    """Requests to one service. `burst` requests may go out before the pace applies."""

    def __init__(self, name: str, base_url: str, pace: float, burst: int, settings: SourceSettings) -> None:
        self.name = name
        self.base_url = (settings.base_url or base_url).rstrip("/")
        self._pace = pace if settings.seconds_between_requests is None else settings.seconds_between_requests
        self._timeout = settings.timeout_seconds or TIMEOUT_SECONDS
        self._attempts = max(1, settings.attempts or ATTEMPTS)
        self._burst, self._due = burst, 0.0
        self._secrets: set[str] = set()
        agent = {"User-Agent": f"epf_pipeline/{version('epf_pipeline')}"}
        self._http = httpx.Client(timeout=self._timeout, headers=agent)

    def __enter__(self) -> Self:
        logging.getLogger("httpx").addFilter(self._scrub_record)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("httpx").removeFilter(self._scrub_record)
        self._http.close()

    def credential(self, variable: str, how_to_get: str) -> str:
        value = os.environ.get(variable, "").strip()
        if not value:
            raise AccessError(f"the environment variable {variable} is not set. {how_to_get}")
        return self.secret(value)

    def secret(self, value: str) -> str:
        self._secrets |= {value, quote(value, safe=""), quote_plus(value)}
        return value

    def scrubbed(self, text: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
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
        **arguments: Any,
    ) -> Answer:
        """The answer if its status is 200, 204 or `expected`. 408, 429, 5xx and `retried` are tried again."""
        retrying = Retrying(
            retry=retry_if_exception_type(_Transient),
            stop=stop_after_attempt(self._attempts),
            wait=self._back_off,
            sleep=_sleep,
            reraise=True,
        )
        try:
            answer = retrying(self._attempt, method, path, retried, web_page, arguments)
        except _Transient as fault:
            raise (AccessError if fault.throttled else DownloadError)(
                f"{fault} (tried {self._attempts} times). Try again later: the next fetch goes on from here."
            ) from None
        if answer.status in (200, 204, *expected):
            return answer
        if answer.status in (401, 403):
            mend = "Check the credentials in the environment." if self._secrets else "Try again later."
            raise AccessError(f"access was refused ({self.gist(answer)}). {mend}")
        raise DownloadError(f"the request was refused ({self.gist(answer)}).")

    def _attempt(self, method: str, path: str, retried: Collection[int], web_page: bool, arguments: Any) -> Answer:
        self._keep_pace()
        try:
            # A redirected POST would hand its password to whatever host it names.
            with self._http.stream(method, self.base_url + path, follow_redirects=method == "GET", **arguments) as got:
                answer, wait = Answer(got.status_code, self._body(got)), _retry_after(got.headers.get("Retry-After"))
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise AccessError(f"base_url in [sources.{self.name}] is no http(s) address. Correct it.") from None
        except httpx.TimeoutException:
            raise _Transient(f"no answer within {self._timeout:g} s") from None
        except httpx.HTTPError as error:
            host = httpx.URL(self.base_url).host
            raise _Transient(f"the connection to {host} failed: {self.scrubbed(str(error))}") from None
        throttled = answer.status == 429 or (answer.status == 500 and b"quota" in answer.content.lower())
        if answer.status in (408, 429, *retried) or answer.status >= 500:
            if wait is not None and wait > LONGEST_WAIT_SECONDS:
                raise AccessError(f"it asks for a pause of {wait / 60:.0f} minutes. Fetch again after that.")
            raise _Transient(self.gist(answer), wait, throttled)
        is_page = re.match(rb"\W*(<\?xml[^>]*>\s*)?(!doctype html|html|head|body)\b", answer.content[:200], re.I)
        if answer.status == 200 and is_page and not web_page:
            raise _Transient(f"a web page came instead of data ({self.gist(answer)})")
        return answer

    def _body(self, response: httpx.Response) -> bytes:
        body, deadline = bytearray(), time.monotonic() + 10 * self._timeout
        for chunk in response.iter_bytes():
            body += chunk
            if len(body) > limits.FILE_BYTES:
                raise DownloadError(f"the reply is over the limit of {limits.FILE_BYTES // limits.MB} MB.")
            if time.monotonic() > deadline:
                raise _Transient("the reply came too slowly")
        return bytes(body)

    def _keep_pace(self) -> None:
        moment = time.monotonic()
        _sleep(self._due - (self._burst - 1) * self._pace - moment)
        self._due = max(self._due, moment) + self._pace

    def _back_off(self, state: RetryCallState) -> float:
        fault: Any = state.outcome and state.outcome.exception()
        wait = FIRST_BACK_OFF_SECONDS * 3 ** (state.attempt_number - 1) if fault.wait is None else fault.wait
        wait = min(wait, LONGEST_WAIT_SECONDS)
        if wait >= 5 and state.attempt_number < self._attempts:
            log.info("%s: %s; trying again in %.0f s.", self.name, fault, wait)
        return float(wait)

    def _scrub_record(self, record: logging.LogRecord) -> bool:
        """httpx logs every address, and ENTSO-E's hold the token."""
        record.msg, record.args = self.scrubbed(record.getMessage()), ()
        return True


pause: Callable[[float], None] = time.sleep


def _sleep(seconds: float) -> None:
    if seconds > 0:
        pause(seconds)


def _retry_after(header: str | None) -> float | None:
    """Seconds, or a date."""
    if header is None:
        return None
    if re.fullmatch(r"\d+(\.\d*)?", header.strip()):
        return float(header)
    with suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(header) - now()).total_seconds())
    return None
