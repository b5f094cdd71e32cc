"""`epf ui`: starts and watches Dagster's webserver, its daemon and `epf serve`.

It runs for months, so it loads neither Dagster nor the numerical libraries.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

from filelock import FileLock, Timeout

from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.home import SERVER_PORT, SERVER_VARIABLE, prepare_home, workspace_file

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"

_UI_PORT = 3000
_SERVER = "price server"

Children = dict[str, subprocess.Popen[bytes]]


def serve_ui(
    lake: Lake,
    host: str,
    port: int | None,
    server_port: int | None,
    market: str | None,
    ready: Callable[[str, str], None],
) -> None:
    """Serves until interrupted. Once the UI answers, `ready` gets the address of its first page and of the server."""
    prepare_home(lake)
    only_one = FileLock(lake.root / "locks" / "ui.lock")
    try:
        only_one.acquire(blocking=False)
    except Timeout:
        raise EpfError(f"`epf ui` is already running on {lake.root}. Use that one, or stop it first.") from None
    # Dagster copies its SIGINT handler to SIGTERM, so children started with SIGINT ignored could not be stopped.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    children: Children = {}
    try:
        page = _first_page(lake, market)
        port = _free_port(host, port, _UI_PORT, "--host or --port")
        server_port = _free_port(LOOPBACK, server_port, SERVER_PORT, "--server-port", taken=port)
        server = _address(LOOPBACK, server_port)
        os.environ.setdefault(SERVER_VARIABLE, server)
        common = ["-w", str(workspace_file(lake)), "--log-level", "warning", "--code-server-log-level", "error"]
        commands = {
            "webserver": ["dagster_webserver", "-h", host, "-p", str(port), "--dagster-log-level", "warning", *common],
            "daemon": ["dagster._daemon", "run", *common],
            _SERVER: ["epf_pipeline.cli", "serve", "--port", str(server_port)],
        }
        for name, command in commands.items():
            output = subprocess.DEVNULL if name == _SERVER else 2
            children[name] = subprocess.Popen([sys.executable, "-m", *command], stdout=output, cwd=lake.dagster_home)
        while not (_answers(host, port) and (_SERVER not in children or _answers(LOOPBACK, server_port))):
            _watch(children)
        ready(_address(host, port) + page, server)
        while True:
            _watch(children)
    except KeyboardInterrupt:
        pass
    finally:
        _stop(children)
        only_one.release()


def _first_page(lake: Lake, market: str | None) -> str:
    command = [sys.executable, "-m", "epf_pipeline.orchestration.processes.preflight", *filter(None, [market])]
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=lake.dagster_home)
    if finished.returncode:
        raise EpfError(finished.stdout.strip() or "The lake's definitions cannot be loaded; the cause is above.")
    return finished.stdout.splitlines()[-1]  # a user's own method may print when it is imported


def _watch(children: Children) -> None:
    """Waits a moment. The forecasts matter more than the server, so its end stops nothing."""
    time.sleep(0.3)
    for name, code in [(name, code) for name, child in children.items() if (code := child.poll()) is not None]:
        if name != _SERVER:
            raise EpfError(f"Dagster's {name} stopped with exit code {code}; its messages are above.")
        log.warning("The price server stopped with exit code %s. The schedules go on; `epf serve` starts it.", code)
        del children[name]


def _answers(host: str, port: int) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(_reachable(host), port, timeout=5)) as connection:
        connection.request("GET", "/server_info")
        return bool(connection.getresponse().status)
    return False


def _stop(children: Children) -> None:
    for child in children.values():
        child.terminate()
    for child in children.values():
        try:
            child.wait(20)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            child.kill()


def _reachable(host: str) -> str:
    return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)


def _address(host: str, port: int) -> str:
    return f"http://[{_reachable(host)}]:{port}" if ":" in host else f"http://{_reachable(host)}:{port}"


def _free_port(host: str, wanted: int | None, default: int, flags: str, taken: int | None = None) -> int:
    """The wanted port; or the default, else the first free one after it."""
    cause: str | None = "The UI has that port"
    for port in range(default, default + 50) if wanted is None else [wanted]:
        try:
            socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except OSError as error:
            cause = error.strerror
        else:
            if port != taken:
                return port
    raise EpfError(f"Cannot listen on {host}, port {port}: {cause}. Choose another {flags}.")
