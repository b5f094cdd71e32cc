"""How a download service is described. Which days to ask for is decided elsewhere, the same way for all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.download.pacing import Quota
from epf_pipeline.sources.interface import ReadOptions

LONG_HISTORY_DAYS = 1645
"""Four and a half years: the longest calibration window, and half a year to score it on."""

REVISION_DAYS = 7
_SHORTEST_DIVISIBLE_DAYS = 32


@dataclass(frozen=True)
class Reply:
    name: str
    content: bytes
    options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True)
class Feed:
    """One kind of request. `get` takes the first and last day, and returns None for "no data"."""

    name: str
    series: tuple[str, ...]
    get: Callable[[date, date], Reply | None]
    days_per_request: int
    earliest: date
    first_fetch_days: int = LONG_HISTORY_DAYS
    latest: date | None = None
    days_ahead: int = 1
    breaks: tuple[date, ...] = ()
    """Days that must start a request of their own."""
    revised: bool = True
    """Whether the last `REVISION_DAYS` are asked for again."""
    by_place: bool = False
    """The replies hold weather by place, and `name` is their variable."""


@dataclass(frozen=True)
class Service:
    base_url: str
    seconds_between_requests: float
    feeds: Callable[[Client, Market], list[Feed]]
    """Empty for a market that the service does not cover."""
    burst: int = 1
    quotas: tuple[Quota, ...] = ()
    limits_each_path: bool = False
    """Its limits count each endpoint by itself."""
    optional: bool = False
    """A default source of inputs, whose failure only earns a warning from `epf fetch`."""
    paid: tuple[str, str] | None = None
    """The environment variable of a paid key, and the address that takes it. Quotas then do not apply."""
    notice: str = ""
    """Said once for each market, unless there is a paid key."""


def is_divisible(first: date, last: date) -> bool:
    """A service that fails to answer for a month or less is not failing for the size of the request."""
    return (last - first).days + 1 >= _SHORTEST_DIVISIBLE_DAYS
