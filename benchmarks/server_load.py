"""`epf serve` under 200 requests a second, alone and while runs publish: `python benchmarks/server_load.py [LAKE]`.

It works on a copy of LAKE, which must hold the demo, or else on a new one. Requests leave at fixed times, and a
latency counts from that time, so a server that falls behind cannot hide it.
"""

import json
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import epf, gigabytes, serving

from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY

RATE, CLIENTS = 200, 40
REVISED = "/v1/markets/revised/prices"
PATHS = [
    "/v1/markets/demo/prices",
    "/v1/markets/demo/prices?minutes=60&unit=kWh&format=csv",
    "/prices?region=demo&unit=EUR_PER_KWH&timezone=UTC",
    "/prices_short?region=demo&unit=EUR_PER_KWH&hours=120",
    "/v1/markets",
    REVISED,
]


@dataclass
class Reply:
    seconds: float
    status: int
    snapshot: str
    revisions: set[int]


def revise(lake: Path, revision: int) -> None:
    """The cents of every price name the revision, and `naive_day` copies them into its forecasts."""
    clock = add_market(Lake.open(lake), "revised", timezone="UTC", methods=["naive_day"], days_ahead=7).clock
    hours = clock.periods(clock.today() - 20 * DAY, clock.today())
    pd.Series(40 + hours.hour + revision / 100, hours.rename("time"), name="price").to_csv(lake / "revised.csv")
    epf(lake, "import", "revised", lake / "revised.csv")
    epf(lake, "run", "revised")


def client(address: str, start: float, numbers: range) -> list[Reply]:
    connection, replies = HTTPConnection(address.removeprefix("http://"), timeout=30), []
    for number in numbers:
        due, path = start + number / RATE, PATHS[number % len(PATHS)]
        time.sleep(max(due - time.perf_counter(), 0))
        connection.request("GET", path)
        response = connection.getresponse()
        body, seconds = response.read(), time.perf_counter() - due
        periods = json.loads(body) if path == REVISED and response.status == 200 else []
        revisions = {round(period["value"] * 100) % 100 for period in periods if not period["stale"]}
        replies.append(Reply(seconds, response.status, response.headers["EPF-Published-At"], revisions))
    return replies


def load(label: str, address: str, seconds: int, server: object) -> None:
    start, peak = time.perf_counter() + 0.5, 0.0
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(client, address, start, range(n, seconds * RATE, CLIENTS)) for n in range(CLIENTS)]
        while not all(each.done() for each in clients):
            peak = max(peak, gigabytes(server))
            time.sleep(0.2)
    replies = [reply for each in clients for reply in each.result()]
    median, p99, most = 1000 * np.quantile([reply.seconds for reply in replies], [0.5, 0.99, 1])
    print(
        f"{label}: {len(replies) / (time.perf_counter() - start):.0f} a second; median {median:.1f} ms, "
        f"99th percentile {p99:.1f} ms, longest {most:.0f} ms; {1000 * peak:.0f} MB\n"
        f"  {len(replies)} replies from {len({reply.snapshot for reply in replies})} snapshots with "
        f"{len(set().union(*(reply.revisions for reply in replies)))} revisions: "
        f"{sum(reply.status != 200 for reply in replies)} failed, "
        f"{sum(len(reply.revisions) > 1 for reply in replies)} mixed",
        flush=True,
    )


def main(lake: Path) -> None:
    revise(lake, 0)
    stop = threading.Event()

    def keep_publishing() -> None:
        for revision in count(1):
            if stop.is_set():
                return
            revise(lake, revision)

    with serving(lake, "serve", "--port", 0) as (server, address), ThreadPoolExecutor(1) as pool:
        client(address, 0, range(len(PATHS)))
        load("alone", address, 20, server)
        publisher = pool.submit(keep_publishing)
        try:
            load("while runs publish", address, 60, server)
        finally:
            stop.set()
        publisher.result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:]:
            shutil.copytree(sys.argv[1], scratch, dirs_exist_ok=True)
        else:
            epf(Path(scratch), "demo", "--no-ui")
        main(Path(scratch))
