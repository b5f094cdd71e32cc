"""One exchange with a server, through the environment's proxy, that cannot outlast the time it is given."""

import math
import os
import re
import ssl
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from importlib.metadata import version
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx

from epf_pipeline.errors import DownloadError
from epf_pipeline.markets.clock import now
from epf_pipeline.sources.download.faults import AccessError
from epf_pipeline.sources.formats import limits

_TIMEOUTS_FOR_A_BODY = 10
"""A large reply on a slow line may take this many time-outs in all, as long as it keeps coming."""


@dataclass(frozen=True)
class Answer:
    status: int
    content: bytes
    retry_after: float | None = None

    @property
    def gist(self) -> str:
        """The service's own words, for a message."""
        text = self.content[:5000].decode(errors="replace")
        reason = re.search(r"<text>(.*?)</text>", text, re.S)
        words = " ".join(re.sub(r"<[^>]*>", " ", reason[1] if reason else text).split())
        return f"HTTP {self.status}" + (f": {words}" if words else "")


class Connection:
    """To one address. Opened by the first exchange, which raises httpx's errors."""

    def __init__(self, base_url: str) -> None:
        self.base_url = base_url
        self.abandoned = False
        """An exchange that ran out of time may still be going on in the background."""
        self._http: httpx.Client | None = None

    def close(self) -> None:
        if self._http is not None:
            self._http.close()

    def exchange(self, method: str, path: str, timeout: float, seconds_left: float, **arguments: Any) -> Answer:
        """`timeout` limits each silence of the server, and `seconds_left` the whole exchange."""
        http = self._http = self._http or _opened(httpx.URL(self.base_url))
        limit = now() + timedelta(seconds=min(_TIMEOUTS_FOR_A_BODY * timeout, seconds_left))
        # A redirected POST would hand its password to whatever host it names.
        arguments |= {"timeout": min(timeout, seconds_left), "follow_redirects": method == "GET"}

        def ask() -> Answer:
            body = bytearray()
            with http.stream(method, path if "://" in path else self.base_url + path, **arguments) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > limits.FILE_BYTES:
                        raise DownloadError(f"the reply is over the limit of {limits.FILE_BYTES // limits.MB} MB.")
                    if now() > limit:
                        raise httpx.ReadTimeout("the reply came too slowly")
            return Answer(response.status_code, bytes(body), _retry_after(response.headers.get("Retry-After", "")))

        if math.isinf(seconds_left):
            return ask()
        # httpx limits neither the look-up of a name nor a reply that trickles in, so a thread is left to those.
        answer: Future[Answer] = Future()

        def ask_in_background() -> None:
            try:
                answer.set_result(ask())
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask_in_background, daemon=True).start()
        try:
            return answer.result(seconds_left)
        except TimeoutError:
            self.abandoned = True
            raise httpx.ReadTimeout("no whole reply in time") from None


def _opened(url: httpx.URL) -> httpx.Client:
    """Left to itself, httpx fails on any proxy variable that it cannot use, even one that does not apply."""
    proxies = {} if proxy_bypass(url.netloc.decode()) else getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    trusted = _trusted(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    try:
        transport = httpx.HTTPTransport(trusted, proxy=f"http://{proxy}" if proxy and "://" not in proxy else proxy)
    except (ImportError, ValueError, httpx.InvalidURL) as error:
        variable = f"{url.scheme}_proxy".upper() if url.scheme in proxies else "ALL_PROXY"
        mend = "Run `pip install socksio` for SOCKS" if isinstance(error, ImportError) else "Give it an http:// address"
        raise AccessError(f"the proxy in {variable} cannot be used. {mend}, or add {url.host} to NO_PROXY.") from None
    return httpx.Client(transport=transport, headers={"User-Agent": f"epf_pipeline/{version('epf_pipeline')}"})


@cache
def _trusted(*_locations: str | None) -> ssl.SSLContext:
    """The certificates that httpx finds at these locations. Loading them takes longer than most requests."""
    return httpx.create_ssl_context()


def _retry_after(header: str) -> float | None:
    """Seconds, or a date."""
    if re.fullmatch(r"\d+(\.\d*)?", header.strip()):
        return float(header)
    with suppress(ValueError, TypeError):
        return max(0.0, (parsedate_to_datetime(header) - now()).total_seconds())
    return None
