"""`epf` and servers as real processes, on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest


def epf_command(lake, *arguments):
    return [sys.executable, "-m", "epf_pipeline.cli", "--lake", str(lake), *map(str, arguments)]


def run_epf(lake, *arguments, **options):
    finished = subprocess.run(epf_command(lake, *arguments), capture_output=True, text=True, timeout=600, **options)
    assert finished.returncode == 0, finished.stderr
    return finished


@contextmanager
def running(command, log, **options):
    """A process whose output goes to the file `log`, stopped at the end."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, what, seconds=240):
    """Returns the condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return value


def needs(program, what):
    """The program's path. Without it the test is skipped, except in CI, which installs everything."""
    if not program:
        (pytest.fail if os.environ.get("EPF_TEST_REQUIRE_SERVICES") else pytest.skip)(f"{what} is not installed")
    return program
