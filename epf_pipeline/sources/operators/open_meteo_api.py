"""What all requests to Open-Meteo share: its weights and limits, its ways to fail, and when a run is final."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial

from epf_pipeline.markets.clock import DAY, MarketClock, now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.faults import CredentialError, Transient
from epf_pipeline.sources.download.feeds import Feed, Service, is_divisible
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.download.pacing import Quota
from epf_pipeline.sources.download.transport import Answer

LICENCE = "Open-Meteo: CC BY 4.0"
KEY_VARIABLE = "EPF_OPEN_METEO_KEY"
NOTICE = (
    "The weather comes from Open-Meteo (CC BY 4.0), whose free service is for non-commercial use only. "
    f"For commercial use, put the key of a paid plan into {KEY_VARIABLE}."
)
QUOTAS = (Quota(60, 600), Quota(3600, 5000), Quota(86_400, 10_000))

_RUN_HOURS = 6
_RUN_DELAY = timedelta(hours=12)
"""Runs are served about eight hours after their start, and nine have been seen. Twelve never flatter, and let no run
count as arriving between a European morning run and its gate closure, where only a backtest would read it."""

_PERIODS = {b"Minutely": 60, b"Hourly": 3600, b"Daily": 86_400}
_FAILURE = re.compile(rb"Unexpected error while streaming data[^\n]{0,200}")
_ABOUT_THE_KEY = re.compile(rb"api.?key|subscription|\bplan\b", re.I)
_NO_SUCH_RUN = re.compile(rb"run.{0,40}(unavailable|not available)", re.I)


class _NoSuchRunError(Exception):
    pass


def service(host: str, feeds: Callable[[Client, Market], list[Feed]], optional: bool = False) -> Service:
    free, paid = (f"https://{prefix}{host}.open-meteo.com" for prefix in ("", "customer-"))
    return Service(free, 1, feeds, quotas=QUOTAS, optional=optional, paid=(KEY_VARIABLE, paid), notice=NOTICE)


def final_at(clock: MarketClock, day: date, lead: int) -> datetime:
    """When the `_previous_day<lead>` values of a delivery day count as known. Until then they are provisional.

    Each is from the newest run started `lead` days or more before its stamp, and the day's last stamp is its end.
    """
    cut = clock.instant(day + DAY) - lead * DAY
    return cut.replace(hour=cut.hour - cut.hour % _RUN_HOURS, minute=0) + _RUN_DELAY


def weight(places: int, variables: int, days: int) -> float:
    """What the service charges for a request."""
    return places * max(1.0, variables / 10 * max(1.0, days / 14))


def ask(client: Client, path: str, query: dict[str, str], first: date, last: date) -> bytes:
    """The hours of the UTC days `first` to `last`."""
    query = query | {"start_date": str(first), "end_date": str(last)}
    return _request(client, path, query, (last - first).days + 1, is_divisible(first, last))


def ask_for_run(client: Client, query: dict[str, str], run: datetime, days: int) -> bytes | None:
    """One run from its start; None if it has not arrived. Its host shares the archive's client, and so its quotas."""
    address = client.base_url.replace("previous-runs-api.", "single-runs-api.") + "/v1/forecast"
    with suppress(_NoSuchRunError):
        return _request(client, address, query | {"run": f"{run:%Y-%m-%dT%H:%M}", "forecast_days": str(days)}, days)
    return None


def _request(client: Client, path: str, query: dict[str, str], days: int, divisible: bool = False) -> bytes:
    query = query | {"wind_speed_unit": "ms"}
    if key := os.environ.get(KEY_VARIABLE, "").strip():
        query["apikey"] = client.secret(key)
    cost = weight(len(query["latitude"].split(",")), len(query["hourly"].split(",")), days)
    inspect = partial(_inspect, client, query)
    return client.request(path, params=query, weight=cost, divisible=divisible, inspect=inspect).content


def _inspect(client: Client, query: dict[str, str], answer: Answer) -> None:
    """A failure can come as text under status 200, alone or after part of the data. A 429 has no Retry-After."""
    if "apikey" in query and answer.status in (400, 401, 403) and _ABOUT_THE_KEY.search(answer.content):
        raise CredentialError(
            f"the key in {KEY_VARIABLE} was refused ({client.gist(answer)}). "
            "Correct it, or unset it to use the free service."
        )
    if "run" in query and answer.status in (200, 400) and _NO_SUCH_RUN.search(answer.content[-1000:]):
        raise _NoSuchRunError
    if answer.status == 200 and (failure := _FAILURE.search(answer.content[-1000:])):
        raise Transient(failure[0].decode(errors="replace"), overtaxed=b"timeoutReached" in failure[0])
    if answer.status == 200 and not answer.content.rstrip().endswith((b"}", b"]")) and answer.content[:1] in b"{[":
        raise Transient("the reply is empty or cut short")
    for word, seconds in _PERIODS.items():
        if answer.status == 429 and word in answer.content:
            until_renewal = seconds - now().timestamp() % seconds
            raise Transient(f"HTTP 429: its {word.decode().lower()} limit is reached", until_renewal + 1, general=True)
