"""Times, units and replies as they stand in a request and in its answer."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import Response

from epf_pipeline.markets.market import Market
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Snapshot
from epf_pipeline.wording import quoted

_YEARS = range(1970, 2201)


def parse_instant(text: str, zone: ZoneInfo, parameter: str) -> datetime:
    """An ISO day or time, or Unix seconds, in UTC. Without an offset it is on the clock of `zone`."""
    if re.fullmatch(r"[0-9]{9,10}(\.[0-9]+)?", text):  # eight digits are an ISO day
        return datetime.fromtimestamp(float(text), UTC)
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        forms = (
            "Write 2025-03-30, 2025-03-30T14:00, 2025-03-30T12:00:00Z or Unix seconds, and the + of an offset as %2B."
        )
        raise Refusal(422, f"{quoted(text)} is no day or time. {forms}", parameter) from None
    if parsed.year not in _YEARS:
        raise Refusal(422, f"{quoted(text)} is outside the years {_YEARS[0]} to {_YEARS[-1]}.", parameter)
    if parsed.tzinfo is None:
        parsed = parsed.replace(tzinfo=zone)
        is_a_day = len(text) <= len("YYYY-MM-DD")
        if not is_a_day and parsed.utcoffset() != parsed.replace(fold=1).utcoffset():
            raise Refusal(422, f"the clock of {zone} skips or repeats {quoted(text)}. Give it in UTC.", parameter)
    return parsed.astimezone(UTC)


def iso(instant: datetime, zone: ZoneInfo | None = None) -> str:
    """`YYYY-MM-DDTHH:MM:SSZ`, or with the offset of `zone`."""
    return instant.astimezone(zone or UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def local_time(market: Market, instant: datetime) -> str:
    """For a message: `Sat 12:30 EET`."""
    return f"{instant.astimezone(ZoneInfo(market.local_clock.timezone)):%a %H:%M %Z}"


def require_price_per_mwh(market: Market, parameter: str) -> None:
    """A forecast of load, say, cannot be turned into a price per kWh."""
    if not market.unit.endswith("/MWh"):
        message = f"{market.name} forecasts {market.target} in {quoted(market.unit)}, which is no price per MWh."
        raise Refusal(422, f"{message} /v1/markets/{market.name}/prices without a unit gives it as it is.", parameter)


def as_json(content: Any) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()


def reply(
    snapshot: Snapshot,
    body: bytes,
    media_type: str = "application/json",
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> Response:
    if snapshot.published_at:
        headers = {"EPF-Published-At": f"{snapshot.published_at:%Y-%m-%dT%H:%M:%S.%fZ}", **(headers or {})}
    return Response(body, status, headers, media_type)
