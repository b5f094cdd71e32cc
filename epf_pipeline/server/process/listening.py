"""Opens the port and runs the server."""

import errno
import logging
import os
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.queries.credits import private_use_notices
from epf_pipeline.server.access import Access
from epf_pipeline.server.app import build_app
from epf_pipeline.server.process.connections import BACKLOG, Connection
from epf_pipeline.server.process.updater import Updater
from epf_pipeline.server.snapshots import Snapshots

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_STEPS = 2
_SECONDS_TO_FINISH = 3
"""How long a slow download may hold up the end."""


def serve(
    lake: Lake, host: str, port: int, public: bool, announce: Callable[[str], None], update: Sequence[str] | None = None
) -> None:
    """Until interrupted. `announce` gets the address once it takes connections. `update` is as for `Updater`."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise ConfigError(f"--host: '{host}' is no address. Give one such as 127.0.0.1, without a port.") from None
    access = Access.on(str(address[0]), public)
    updater = None if update is None else Updater(lake, update)
    snapshots = Snapshots(lake)
    snapshot = snapshots.current()
    if not (snapshot.markets or snapshot.trouble):
        log.warning("The lake at %s has no markets yet. If that is the wrong one, name another with --lake.", lake.root)
    for market in snapshot.markets.values() if public else ():
        for notice in private_use_notices(lake, market).values():
            log.warning("%s With --public, it is passed on to whoever can reach this server.", notice)
    app = build_app(snapshots, access, updater.activity if updater else {})
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        mend = "another address with --host" if error.errno == errno.EADDRNOTAVAIL else "another port with --port"
        cause = os.strerror(error.errno) if error.errno else error
        raise ConfigError(f"Cannot listen on port {port} of {host}: {cause}. Choose {mend}.") from None
    # Without uvloop, a reply's body would wait 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener, suppress(KeyboardInterrupt):
        name, port = listener.getsockname()[:2]
        announce(f"http://[{name}]:{port}" if family == socket.AF_INET6 else f"http://{name}:{port}")
        if updater is None:
            http_server(app).run([listener])
            return
        # uvicorn raises the signal that stopped it again, which by default would leave the child running.
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
        try:
            http_server(app, lambda: updater.step(snapshots)).run([listener])
        finally:
            updater.stop()


def http_server(app: ASGIApp, now_and_then: Callable[[], None] = lambda: None) -> uvicorn.Server:
    """It keeps no access log, so that a token which a client wrongly puts in the address is written nowhere."""

    async def between_requests() -> None:
        try:
            now_and_then()
        except Exception as error:  # the prices that are there must still be served
            log.warning("The updates are held up: %s", error)

    return uvicorn.Server(
        uvicorn.Config(
            app,
            http=Connection,
            backlog=BACKLOG,
            callback_notify=between_requests,
            timeout_notify=_SECONDS_BETWEEN_STEPS,
            access_log=False,
            log_config=None,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=_SECONDS_TO_FINISH,
        )
    )
