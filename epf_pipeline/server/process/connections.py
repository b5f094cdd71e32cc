"""Drops the connections that would use up the process's files: silent ones, half-sent requests and unread replies.

uvicorn has a time-out only for the silence after a reply, and any byte ends that one.
"""

import asyncio
from typing import Any

from uvicorn.protocols.http.auto import AutoHTTPProtocol

SECONDS_TO_ASK = 10.0
SECONDS_TO_READ = 300.0
"""Enough for the largest report, of 15 MB, at half a megabit a second."""
MOST_CONNECTIONS = 400
BACKLOG = 256
"""So many may be accepted at once. Together they stay under the usual limit of 1,024 open files."""


class Connection(AutoHTTPProtocol):  # type: ignore[misc, valid-type]
    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._wait_anew()
        if len(self.connections) > MOST_CONNECTIONS:
            # A new client is never turned away: the one that has been of no use for longest makes room.
            others = (each for each in self.connections if each is not self)
            oldest = min(others, key=lambda each: (each._is_answering(), each._since))
            self.connections.discard(oldest)
            oldest.transport.abort()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._timer.cancel()
        self._wait_anew()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def _wait_anew(self) -> None:
        self._since: float = self.loop.time()
        self._timer: asyncio.TimerHandle = self.loop.call_later(SECONDS_TO_ASK, self._time_is_up)

    def _is_answering(self) -> bool:
        return bool((self.cycle and not self.cycle.response_complete) or self.transport.get_write_buffer_size())

    def _time_is_up(self) -> None:
        if self._is_answering() and self.loop.time() - self._since < SECONDS_TO_READ:
            self._timer = self.loop.call_later(SECONDS_TO_ASK, self._time_is_up)
        else:
            self.transport.abort()
