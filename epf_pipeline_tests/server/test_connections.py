"""Clients that say nothing, or never finish, against a server of the test's own."""

import socket
from contextlib import ExitStack, suppress

import pytest

from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.server.process import connections
from epf_pipeline_tests.server.serving import served

WHOLE = b"GET /v1/markets HTTP/1.1\r\nHost: localhost\r\n\r\n"


def connected(client, sent=b""):
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=30)
    connection.sendall(sent)
    return connection


def read_to_the_end(connection):
    received = b""
    with suppress(ConnectionResetError):
        while chunk := connection.recv(1 << 20):
            received += chunk
    return received


def test_silent_and_half_sent_connections_are_dropped(lake, monkeypatch):
    monkeypatch.setattr(connections, "SECONDS_TO_ASK", 0.5)
    with served(lake) as client:
        with connected(client) as silent, connected(client, WHOLE[:-9]) as half, connected(client, WHOLE) as second:
            assert second.recv(12) == b"HTTP/1.1 200"
            second.sendall(WHOLE[:9])
            assert read_to_the_end(silent) == read_to_the_end(half) == b""
            assert b"HTTP/1.1" not in read_to_the_end(second)
        with connected(client, WHOLE[:-2]) as trickle, pytest.raises(ConnectionError):  # noqa: PT012
            trickle.settimeout(0.05)
            for _ in range(600):
                trickle.sendall(b"A: b\r\n")
                with suppress(TimeoutError):
                    trickle.recv(1)


def test_a_slow_reader_is_given_longer(lake, monkeypatch):
    monkeypatch.setattr(connections, "SECONDS_TO_ASK", 0.5)
    set_settings(lake, "markets", "se3", {})
    lake.report_file("se3").parent.mkdir()
    lake.report_file("se3").write_bytes(b"~" * 30_000_000)
    with served(lake) as client, connected(client, WHOLE.replace(b"v1/markets", b"markets/se3")) as slow:
        assert slow.recv(12) == b"HTTP/1.1 200"
        with connected(client) as silent:
            read_to_the_end(silent)
        assert read_to_the_end(slow).count(b"~") == 30_000_000


def test_the_oldest_idle_connection_makes_room_for_a_new_client(lake, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 5)
    monkeypatch.setattr(connections, "SECONDS_TO_ASK", 600)
    with served(lake) as client, ExitStack() as stack:
        first = stack.enter_context(connected(client, WHOLE[:9]))
        for _ in range(30):
            stack.enter_context(connected(client))
        assert client.get("/health").status_code == 200
        assert read_to_the_end(first) == b""
