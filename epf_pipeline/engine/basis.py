"""What a result rests on, and the one comparison that tells whether it still holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from enum import Flag, auto
from typing import Protocol

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.digests import Digests, Reading, TableDigests, digest
from epf_pipeline.engine.planning import Plan, plan_day
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.methods.interface import Method
from epf_pipeline.reasons import Code, reason


class Change(Flag):
    NONE = 0
    CODE = auto()
    PARAMETERS = auto()
    # These follow the fields of `Digests`.
    DATA = auto()
    OUTLOOK = auto()
    MEMBERS = auto()
    MEMBER_OUTLOOKS = auto()


@dataclass(frozen=True)
class Basis:
    code: str
    parameters: str
    """As JSON with sorted keys."""
    reading: Reading | None
    """None for a day that was skipped."""
    days_ahead: int
    digests: Digests

    @property
    def of_model(self) -> str:
        """All that the day's fitted model depends on."""
        return digest((self.code, self.parameters, self.digests.data, self.digests.members))


class Result(Protocol):
    """One method's work for one day, wherever it is kept."""

    @property
    def status(self) -> str: ...

    @property
    def points(self) -> Floats | None:
        """(days ahead, 24)"""

    @property
    def bands(self) -> Floats | None:
        """(days ahead, 24, 7), if any of those days has quantiles."""


class Planner:
    """One method on a feature table that holds its members' results."""

    def __init__(
        self, name: str, method: Method, table: FeatureTable, members: Mapping[str, Mapping[date, Result]]
    ) -> None:
        self.name, self.method, self.members = name, method, members
        self.code, self.parameters = method.code_version, json.dumps(method.model_dump(mode="json"), sort_keys=True)
        points, bands = (
            {
                member: {day: grid for day, result in results.items() if (grid := getattr(result, part)) is not None}
                for member, results in members.items()
            }
            for part in ("points", "bands")
        )
        self.table = table.with_members(points, bands) if members else table
        self.digests = TableDigests(self.table)

    def plan(self, day: date, days_ahead: int = 1) -> Plan:
        plan = plan_day(self.method, self.table, day, days_ahead)
        failed = [name for name, results in self.members.items() if day in results and results[day].status == "failed"]
        lacking = tuple(reason(Code.MEMBER_FAILED, member=name) for name in failed)
        return replace(plan, stand_ins=plan.stand_ins + lacking) if failed else plan

    def basis(self, plan: Plan, reader: Method | None = None) -> Basis:
        """`reader` is the method that made the plan, where a simpler one stands in."""
        if plan.skipped:
            return Basis(self.code, self.parameters, None, 1, Digests(digest(json.dumps(plan.skipped))))
        reading = Reading.of(reader or self.method, plan)
        digests = self.digests.of(reading, plan.day, plan.days_ahead)
        return Basis(self.code, self.parameters, reading, plan.days_ahead, digests)

    def changes(self, day: date, stored: Basis, as_it_read: bool = False) -> Change:
        """All that has changed since a result was made.

        Under other code or parameters, or on request, its data is checked as it was read then. Otherwise the day is
        planned afresh, so that a series that has become usable since counts too.
        """
        found = Change.NONE
        if stored.reading is not None:
            found |= Change.CODE if stored.code != self.code else Change.NONE
            found |= Change.PARAMETERS if stored.parameters != self.parameters else Change.NONE
        if stored.reading is not None and (found or as_it_read):
            now = self.digests.of(stored.reading, day, stored.days_ahead)
        else:
            now = self.basis(self.plan(day, stored.days_ahead)).digests
        kinds = Change.DATA, Change.OUTLOOK, Change.MEMBERS, Change.MEMBER_OUTLOOKS
        for kind, before, after in zip(kinds, stored.digests, now, strict=True):
            found |= kind if before != after else Change.NONE
        return found
