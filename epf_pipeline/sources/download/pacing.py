"""Keeps all the processes of a lake within a service's limits, which count requests by address.

Requests for the newest days book the next free turn and queue up. Requests for history book nothing ahead: they
only take a turn that is free at once, and leave a part of each quota. So a long first fetch holds up a morning's
run by one turn at most. Times are Unix seconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from epf_pipeline.markets.clock import now

HISTORY_SHARE = 0.8
"""Of each quota. Open-Meteo's remaining fifth serves the mornings of some fifty markets."""

_LONGEST_HOLD_SECONDS = 600
"""A service that asks for a longer pause is asked again after this one, so that a wrong header costs no morning."""


@dataclass(frozen=True)
class Quota:
    """The weight that may be spent in each minute, hour or day of the UTC clock."""

    seconds: int
    weight: float


@dataclass(frozen=True)
class Pace:
    seconds: float
    burst: int = 1
    """So many requests may go out before the pace applies."""
    quotas: tuple[Quota, ...] = ()


class Ledger(BaseModel):
    """What has been asked of one host."""

    pace: Pace
    written: float = 0
    due: float = 0
    """When the next request would be due if there were no burst."""
    held_until: float = 0
    """The end of the last pause that the service asked for."""
    spent: dict[int, tuple[int, float]] = {}
    """By the seconds of each quota: the number of its current period, and the weight spent in that."""

    def next_turn(self, moment: float) -> float:
        return max(moment, self.due - (self.pace.burst - 1) * self.pace.seconds)

    def renewal(self, turn: float, weight: float, share: float) -> float | None:
        """When the quotas have room again; None if they have it at `turn`."""
        ends = [
            (turn // quota.seconds + 1) * quota.seconds
            for quota in self.pace.quotas
            if (spent := self._spent(quota, turn)) and spent + weight > share * quota.weight
        ]
        return max(ends, default=None)

    def book(self, turn: float, weight: float) -> None:
        self.due = max(self.due, turn) + self.pace.seconds
        for quota in self.pace.quotas:
            self.spent[quota.seconds] = int(turn // quota.seconds), self._spent(quota, turn) + weight

    def hold(self, seconds: float) -> None:
        """Nobody's turn comes for so long, and then no burst."""
        self.held_until = now().timestamp() + min(seconds, _LONGEST_HOLD_SECONDS)
        self.due = max(self.due, self.held_until + (self.pace.burst - 1) * self.pace.seconds)

    def _spent(self, quota: Quota, turn: float) -> float:
        period, weight = self.spent.get(quota.seconds, (0, 0.0))
        return weight if period == turn // quota.seconds else 0.0


@contextmanager
def ledger_in(file: Path, pace: Pace) -> Iterator[Ledger]:
    """The caller holds the file's lock. A ledger that is damaged, of another pace or from the future starts afresh."""
    ledger = Ledger(pace=pace)
    with suppress(OSError, ValueError):
        stored = Ledger.model_validate_json(file.read_bytes())
        if stored.pace == pace and stored.written <= now().timestamp() + 60:
            ledger = stored
    yield ledger
    ledger.written = now().timestamp()
    with suppress(OSError):  # a full disk is reported by the first write that matters
        file.write_text(ledger.model_dump_json())
