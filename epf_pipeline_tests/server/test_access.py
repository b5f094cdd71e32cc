"""Who is answered, and the command as a process."""

import os
import re
import signal
import socket
import sys

import httpx
import pytest

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.report import write_report
from epf_pipeline.server.access import Access
from epf_pipeline_tests.processes import running, wait_for
from epf_pipeline_tests.server.serving import PRICES, served

TOKEN = "made-up:token"
ROUTES = [
    *("/", "/markets/home", "/v1/markets", "/health", "/metrics", "/openapi.json"),
    *(f"{PRICES}?start=2024-03-30", "/prices?startTs=2024-03-30&hours=48", "/prices_short?startTs=2024-03-30&hours=1"),
]


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1"])
def test_an_address_that_others_reach_needs_a_token_or_the_flag(monkeypatch, address):
    monkeypatch.setenv("EPF_SERVER_TOKEN", " ")
    with pytest.raises(ConfigError, match=r"EPF_SERVER_TOKEN .* --public"):
        Access.on(address, public=False)
    assert Access.on(address, public=True) == Access(public=True)
    monkeypatch.setenv("EPF_SERVER_TOKEN", f"{TOKEN}\n")
    assert Access.on(address, public=False) == Access(TOKEN.encode())
    assert TOKEN not in repr(Access.on(address, public=False))
    with pytest.raises(ConfigError, match="Drop one"):
        Access.on(address, public=True)


def test_a_token_guards_every_route(lake):
    with served(lake, Access(TOKEN.encode())) as client:
        assert {client.get(path).status_code for path in [*ROUTES, "/nothing"]} == {401}
        for wrong in ("Bearer", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", TOKEN, "Basic !", "Basic é", "Bearer é"):
            assert client.get("/health", headers={"Authorization": wrong.encode()}).status_code == 401
        assert client.get("/health", auth=(TOKEN, "")).status_code == 401
        assert client.get("/health", auth=("anyone", TOKEN)).status_code == 200
        assert client.get("/health", headers={"Authorization": f"Bearer {TOKEN}", "Host": "nas"}).status_code == 200


def test_without_a_token_it_answers_only_to_the_names_of_this_machine(lake):
    expected = dict.fromkeys(["localhost:8000", "LOCALHOST", "127.0.0.1", "[::1]:8000"], 200)
    expected |= dict.fromkeys(["example.test", "127.0.0.1.example.test", "localhost.example.test:80", "[", ""], 403)
    with served(lake) as client:
        assert {host: client.get("/", headers={"Host": host}).status_code for host in expected} == expected
    with served(lake, Access(public=True)) as client:
        assert client.get("/", headers={"Host": "example.test"}).status_code == 200


def test_it_takes_get_and_head_alone(lake):
    with served(lake) as client:
        head = client.head("/health")
        assert (head.status_code, head.content) == (200, b"")
        assert client.get("/health").json()["healthy"]
        assert {client.request(method, "/health").status_code for method in ("POST", "PUT", "DELETE")} == {405}


def test_a_busy_port_is_one_clear_error(lake, epf):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        finished = epf("serve", "--port", port)
    assert (finished.code, finished.out) == (1, "")
    assert f"error: Cannot listen on port {port} of 127.0.0.1: Address already in use. Choose another" in finished.err


def files(lake):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in lake.root.rglob("*")}


def test_the_process_writes_nothing_loads_no_method_and_logs_no_token(copy, tmp_path):
    write_report(copy, "home")
    (copy.root / "mine.py").write_text("open(__file__ + '.imported', 'w').close()\nclass Mine: ...\n")
    set_settings(copy, "methods", "mine", {"class": "mine:Mine"})
    set_settings(copy, "markets", "home", {"methods": ["mine", "team"], "schedule": False})
    before, log = files(copy), tmp_path / "log"
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "epf_pipeline.cli",
        "serve",
        "--lake",
        copy.root,
        "--port",
        "0",
    ]
    with running(command, log, env=os.environ | {"EPF_SERVER_TOKEN": TOKEN}) as process:
        address = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()), "the address", 60)[0]
        with httpx.Client(base_url=address, auth=("", TOKEN), trust_env=False) as client:
            assert {client.get(path).status_code for path in ROUTES} == {200}
            assert client.get(PRICES, params={"method": "mine"}).status_code == 404
            assert client.get(f"/health?token={TOKEN}", auth=None).status_code == 401
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert files(copy) == before
    output = log.read_text()
    assert "made-up" not in output
    assert "Traceback" not in output
    assert "epf_pipeline.server.app" in output
    assert not re.findall(r"\| +(dagster|sklearn|numba|mine|epf_pipeline\.(?:chain|methods|engine))\b", output)
