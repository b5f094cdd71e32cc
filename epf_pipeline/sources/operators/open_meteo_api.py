"""What all requests to Open-Meteo share: its weights and limits, its ways to fail, and when a run is final."""

import os
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta

from epf_pipeline.markets.clock import DAY, MarketClock, now
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.faults import Transient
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
    query = query | {"wind_speed_unit": "ms", "start_date": str(first), "end_date": str(last)}
    if key := os.environ.get(KEY_VARIABLE, "").strip():
        query["apikey"] = client.secret(key)
    cost = weight(len(query["latitude"].split(",")), len(query["hourly"].split(",")), (last - first).days + 1)
    return client.request(
        path, params=query, weight=cost, divisible=is_divisible(first, last), inspect=_inspect
    ).content


def _inspect(answer: Answer) -> None:
    """A failure can come as text under status 200, alone or after part of the data. A 429 has no Retry-After."""
    if answer.status == 200 and (failure := _FAILURE.search(answer.content[-1000:])):
        raise Transient(failure[0].decode(errors="replace"), overtaxed=b"timeoutReached" in failure[0])
    if answer.status == 200 and not answer.content.rstrip().endswith((b"}", b"]")) and answer.content[:1] in b"{[":
        raise Transient("the reply is empty or cut short")
    for word, seconds in _PERIODS.items():
        if answer.status == 429 and word in answer.content:
            until_renewal = seconds - now().timestamp() % seconds
            raise Transient(f"HTTP 429: its {word.decode().lower()} limit is reached", until_renewal + 1, general=True)
