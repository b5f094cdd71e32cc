"""Digests of the data that a forecast reads."""

import hashlib
import zlib
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.planning import Plan
from epf_pipeline.features.table import EARLIER_DAYS, FeatureTable
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.methods.interface import Method

FEEDING_VERSION = 2
"""Raise it when outlooks change for a reason that no method's version covers."""

Sums = list[int]
"""Running sums of a 64-bit hash of each row of the table, so that any window's digest is one subtraction."""


class Reading(NamedTuple):
    """Which rows and series a forecast reads. Stored, it lets the data be checked whatever the code is by then."""

    anchor: date
    inputs: tuple[str, ...]
    memory: int
    updates: bool
    reads_quarter_hours: bool
    young_inputs: bool

    @classmethod
    def of(cls, method: Method, plan: Plan) -> Self:
        young = method.young_input_days is not None
        return cls(plan.anchor, plan.inputs, method.memory, method.updates, method.reads_quarter_hours, young)


class Digests(NamedTuple):
    """Each is empty where nothing of that kind is read."""

    data: str = ""
    outlook: str = ""
    """What the later days read beyond that."""
    members: str = ""
    member_outlooks: str = ""


class TableDigests:
    """Of any method's days on one feature table."""

    def __init__(self, table: FeatureTable) -> None:
        self.table = table

    def of(self, reading: Reading, day: date, days_ahead: int) -> Digests:
        table, inputs = self.table, reading.inputs
        if not self.covers(reading, day):
            return Digests("gone")
        data: list[Any] = [str(reading.anchor), inputs, table.target.lag, [table.inputs[key].lag for key in inputs]]
        members = []
        for start, first, end in self.spans(reading, day):
            past = min(start + table.target.lag, end)
            data += [window(self.target, past, end), window(self.calendar, start, end)]
            members.append(window(self.members, start, end))
            for key in inputs:
                fresh = at_gate.days if (at_gate := table.inputs[key].at_gate) else 0
                settled, newest = self.inputs[key]
                data += [window(settled, start, end - fresh), fresh and window(newest, max(first + 1 - fresh, 0), end)]
            if reading.reads_quarter_hours and table.clears_in_quarter_hours[end]:
                data.append(window(self.quarters, past, end))
        if table.members:
            data.append([float(limit) for limit in table.limits])
        found = Digests(digest(data), members=digest(members + self._bands(day, slice(1))) if table.members else "")
        if days_ahead == 1:
            return found
        holidays, of_members, of_inputs = self.later(reading, day, days_ahead)
        end, of_members = table.row(day), of_members + self._bands(day, slice(1, days_ahead))
        earlier_years = [window(self.target, max(end + 1 - EARLIER_DAYS, 0), end)] if table.members else []
        outlook = digest((FEEDING_VERSION, holidays, of_inputs + earlier_years))
        return found._replace(outlook=outlook, member_outlooks=digest(of_members) if of_members else "")

    def covers(self, reading: Reading, day: date) -> bool:
        inside = self.table.row(reading.anchor) >= 0 and self.table.row(day) < len(self.table)
        return inside and self.table.inputs.keys() >= set(reading.inputs)

    def spans(self, reading: Reading, day: date) -> list[tuple[int, int, int]]:
        """For each run of days that get a view: the first row in view, and the rows of its first and last day."""
        # Updates read every day since the anchor; without them, only the anchor's window and the day's count.
        runs = [(reading.anchor, day)] if reading.updates else [(reading.anchor,) * 2, (day,) * 2]
        return [(self._start(reading, first), self.table.row(first), self.table.row(last)) for first, last in runs]

    def later(self, reading: Reading, day: date, days_ahead: int) -> tuple[list[bool], list[int], list[int]]:
        """The later days' holidays, and digests of what the members and the inputs said about those days."""
        start, end, leads = self._start(reading, day), self.table.row(day), slice(days_ahead - 1)
        members = [window(lead, start, end) for lead in self._later_members[leads]]
        inputs = [window(lead, start, end) for key in reading.inputs for lead in self._later_inputs[key][leads]]
        return self.table.before_holiday[end : end + days_ahead].tolist(), members, inputs

    def _bands(self, day: date, leads: slice) -> list[int]:
        """Of the members that have quantiles of their own in that day's outlook."""
        days = (bands[self.table.row(day), leads].ravel() for bands in self.table.member_bands.values())
        return [zlib.crc32(np.nan_to_num(values).tobytes()) for values in days if np.isfinite(values).any()]

    def _start(self, reading: Reading, day: date) -> int:
        return self.table.first_row_in_view(day, reading.memory, () if reading.young_inputs else reading.inputs)

    @cached_property
    def target(self) -> Sums:
        return self.sums(self.table.target.values, self.table.target.real)

    @cached_property
    def calendar(self) -> Sums:
        return self.sums(self.table.holiday, self.table.before_holiday)

    @cached_property
    def members(self) -> Sums:
        return self.sums(*self.table.members.values())

    @cached_property
    def inputs(self) -> dict[str, list[Sums]]:
        """As settled, and as at the gate. A gap that is filled with its stand-in's values is a change too."""
        return {
            key: [self.sums(form.values, form.real) if form else [] for form in (series, series.at_gate)]
            for key, series in self.table.inputs.items()
        }

    @cached_property
    def quarters(self) -> Sums:
        quarters = self.table.quarter_hours
        return self.sums(np.full((len(self.table), 96), np.nan) if quarters is None else quarters)

    @cached_property
    def _later_inputs(self) -> dict[str, list[Sums]]:
        """An input without later issues counts as one whose later issues are all missing."""
        none = [self.sums(np.full((len(self.table), 24), np.nan))] * (MOST_DAYS_AHEAD - 1)
        return {key: none if s.later is None else self._by_lead(s.later) for key, s in self.table.inputs.items()}

    @cached_property
    def _later_members(self) -> list[Sums]:
        members = list(self.table.later_members.values())
        return self._by_lead(np.concatenate(members, axis=2)) if members else []

    def _by_lead(self, later: Floats) -> list[Sums]:
        return [self.sums(later[:, lead]) for lead in range(later.shape[1])]

    def sums(self, *columns: Any) -> Sums:
        days = self.table.first_day.toordinal() + np.arange(len(self.table))
        rows = np.column_stack([days, *columns]).astype(float)
        cells = _hashed(np.where(np.isnan(rows), np.inf, rows)) * (_hashed(np.arange(rows.shape[1])) | np.uint64(1))
        return [0, *np.cumsum(_hashed(cells.sum(axis=1)), dtype=np.uint64).tolist()]


def window(sums: Sums, start: int, end: int) -> int:
    return (sums[max(end + 1, start)] - sums[start]) % 2**64


def digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _hashed(values: NDArray[Any]) -> NDArray[np.uint64]:
    return np.asarray(hash_array(values.ravel())).reshape(values.shape)
