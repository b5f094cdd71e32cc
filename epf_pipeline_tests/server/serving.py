"""The real server on loopback, in a thread of the test, so that both see the same clock."""

import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import httpx
import time_machine

from epf_pipeline.server.access import Access
from epf_pipeline.server.app import build_app
from epf_pipeline.server.process.listening import http_server
from epf_pipeline.server.snapshots import Snapshots

PRICES = "/v1/markets/home/prices"


@contextmanager
def served(lake, access=None, activity=None):
    server = http_server(build_app(Snapshots(lake), access or Access(), activity))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=address, trust_env=False, verify=False, timeout=60) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def berlin(day, clock="00:00"):
    return datetime.combine(day, time.fromisoformat(clock), ZoneInfo("Europe/Berlin")).astimezone(UTC)


def at(day, clock):
    return time_machine.travel(berlin(day, clock).timestamp())


def answer(client, path, **query):
    reply = client.get(path, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()
