"""Downloads from GME's official API. Its website and archives may not be fetched without written consent."""

import json
import re
from datetime import date
from typing import Any

from epf_pipeline.errors import DownloadError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.faults import CredentialError
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client

_QUARTER_HOURS_FROM = date(2025, 10, 1)
_HOW_TO_GET = "Register for GME's API, or download its yearly workbooks by hand and use `epf import`."
_FAULT = re.compile(r"quota|limit|exceed|unauthori|denied|invalid|error|expired", re.I)


def _fields(content: bytes) -> dict[str, Any]:
    """The manual and the service disagree on the case of keys."""
    try:
        return {key.lower(): value for key, value in json.loads(content).items()}
    except (ValueError, AttributeError):
        raise DownloadError("the reply is not whole JSON. Try again later.") from None


def _feeds(client: Client, market: Market) -> list[Feed]:
    token = ""

    def log_in() -> str:
        login = client.credential("EPF_GME_LOGIN", _HOW_TO_GET)
        password = client.credential("EPF_GME_PASSWORD", _HOW_TO_GET)
        reply = _fields(client.request("/Auth", "POST", json={"Login": login, "Password": password}).content)
        if not (reply.get("success") and reply.get("token")):
            raise CredentialError(
                f"the log-in was refused ({reply.get('reason')}). Check EPF_GME_LOGIN and EPF_GME_PASSWORD; "
                "a password expires after six months."
            )
        return client.secret(str(reply["token"]))

    def get(first: date, last: date) -> Reply | None:
        nonlocal token
        body = {
            "Platform": "PublicMarketResults",
            "Segment": "MGP",
            "DataName": "ME_ZonalPrices",
            "IntervalStart": int(f"{first:%Y%m%d}"),
            "IntervalEnd": int(f"{last:%Y%m%d}"),
            "Attributes": {"GranularityType": "PT15"} if first >= _QUARTER_HOURS_FROM else {},
        }
        for expected in ((401,), ()):
            token = token if token and expected else log_in()
            bearer = {"Authorization": f"Bearer {token}"}
            answer = client.request("/RequestData", "POST", json=body, headers=bearer, expected=expected)
            if answer.status != 401:
                break
        reply = _fields(answer.content or b"{}")
        if reply.get("contentresponse"):
            return Reply(f"MGP_ZonalPrices_{first}_{last}.json", answer.content)
        if _FAULT.search(str(reply.get("resultrequest"))):
            raise DownloadError(f"the request was refused ({reply['resultrequest']}).")
        return None

    # Ten calls a minute make three years a matter of four minutes.
    feed = Feed("prices", ("price",), get, 31, date(2004, 4, 1), first_fetch_days=1096, breaks=(_QUARTER_HOURS_FROM,))
    return [feed] * ("gme" in market.zones)


SERVICE = Service("https://api.mercatoelettrico.org/request/api/v1", 6.5, _feeds)
