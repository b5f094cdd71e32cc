"""The optional webhook. Its address is a secret, so it comes from the environment and appears in no message."""

import json
import logging
import os
from collections.abc import Sequence
from contextlib import suppress

import httpx

from epf_pipeline.errors import LakeError
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now

log = logging.getLogger(__name__)

WEBHOOK_VARIABLE = "EPF_WEBHOOK_URL"


def alert(lake: Lake, market: str, problems: Sequence[str]) -> None:
    """Posts each problem once a day. A webhook that fails never fails its caller, and is tried again next time."""
    url = os.environ.get(WEBHOOK_VARIABLE)
    if not url or not problems:
        return
    file, today = lake.folder("alerts", market) / "sent.json", now().date().isoformat()
    sent: list[str] = []
    with suppress(OSError, ValueError, KeyError):
        sent = json.loads(file.read_bytes())[today]
    new = [problem for problem in problems if problem not in sent]
    if not new:
        return
    logging.getLogger("httpx").setLevel(logging.WARNING)  # it logs every address that it requests
    body = {"text": f"epf_pipeline, {market}: " + "; ".join(new), "market": market, "problems": new}
    try:
        response = httpx.post(url, json=body, timeout=10)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        log.warning("The webhook in %s could not be reached (%s).", WEBHOOK_VARIABLE, type(error).__name__)
        return
    if not response.is_success:
        log.warning("The webhook in %s answered with status %d.", WEBHOOK_VARIABLE, response.status_code)
        return
    with suppress(LakeError):  # a full disk may be the very thing to report
        write_bytes(file, json.dumps({today: sent + new}).encode())
