"""The long-running processes: Dagster's webserver and daemon, and a Celery worker."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import httpx
from filelock import FileLock, Timeout

from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.executor import celery_settings
from epf_pipeline.orchestration.instance import BROKER_VARIABLE, open_instance, uses_celery, workspace_file
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.orchestration.liveness import fail_dead_runs

DEFAULT_PORT = 3000


def serve_ui(lake: Lake, host: str, port: int | None, ready: Callable[[str], None]) -> None:
    """Serves until interrupted. `ready` gets the address once the UI answers."""
    lake_definitions(lake)  # a mistake in epf.toml is reported here, in one line, and not in a child's log
    with open_instance(lake) as instance:
        fail_dead_runs(lake, instance)
    only_one = FileLock(lake.root / "locks" / "ui.lock")
    try:
        only_one.acquire(blocking=False)
    except Timeout:
        raise EpfError(f"`epf ui` is already running on {lake.root}. Use that one, or stop it first.") from None
    port = _free_port(host, port)
    # Dagster copies its SIGINT handler to SIGTERM, so children started with SIGINT ignored could not be stopped.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    common = ["-w", str(workspace_file(lake)), "--log-level", "warning", "--code-server-log-level", "error"]
    commands = {
        "webserver": ["dagster_webserver", "-h", host, "-p", str(port), "--dagster-log-level", "warning"],
        "daemon": ["dagster._daemon", "run"],
    }
    children: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for name, command in commands.items():
            children[name] = subprocess.Popen(
                [sys.executable, "-m", *command, *common], stdout=2, cwd=lake.dagster_home
            )
        _supervise(children, _address(host, port), ready)
    except KeyboardInterrupt:
        pass
    finally:
        _stop(list(children.values()))
        only_one.release()


def serve_worker(lake: Lake) -> None:
    """Takes one step at a time, in its main process, so that the step can use every core."""
    if not uses_celery():
        raise ConfigError(f"Set {BROKER_VARIABLE} to the broker's address, such as redis://host:6379/0.")
    from dagster_celery.executor import CeleryExecutor
    from dagster_celery.make_app import make_app
    from dagster_celery.tasks import create_task

    open_instance(lake).dispose()
    app = make_app(CeleryExecutor.for_cli(**celery_settings()).app_args())
    create_task(app)
    name = f"epf-{os.getpid()}@%h"
    app.worker_main(
        ["worker", "--pool=solo", "--loglevel=WARNING", f"--hostname={name}", "--without-mingle", "--without-gossip"]
    )


def _supervise(children: dict[str, subprocess.Popen[bytes]], address: str, ready: Callable[[str], None]) -> None:
    answered = False
    while True:
        for name, child in children.items():
            if child.poll() is not None:
                raise EpfError(f"Dagster's {name} stopped with exit code {child.returncode}; its messages are above.")
        if not answered:
            with suppress(httpx.HTTPError):
                if answered := httpx.get(f"{address}/server_info", timeout=5, trust_env=False).is_success:
                    ready(address)
        time.sleep(0.3)


def _stop(children: list[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(20)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            child.kill()


def _address(host: str, port: int) -> str:
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{reachable}]:{port}" if ":" in reachable else f"http://{reachable}:{port}"


def _free_port(host: str, wanted: int | None) -> int:
    """The wanted port; or the default, else the first free one after it."""
    for port in range(DEFAULT_PORT, DEFAULT_PORT + 50) if wanted is None else [wanted]:
        try:
            socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except OSError as error:
            fault = error
        else:
            return port
    raise EpfError(f"Cannot listen on {host}, port {port}: {fault.strerror}. Choose another --host or --port.")
