"""Tells whether one stored day is what a run would give today, and if not, why."""

import json
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from epf_pipeline.chain.plans import Planner, fallback, member_versions
from epf_pipeline.engine.fingerprint import Recipe
from epf_pipeline.engine.planning import anchor_of
from epf_pipeline.errors import ConfigError
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.custom.loading import Broken
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry, built_in_methods, with_parameters

SETTINGS = "settings"
"""Its parameters or its data have changed, by a setting, an import or a withdrawal. It leaves every score."""
OUTLOOK = "outlook"
"""The same, for the later days of its outlook alone."""
RELEASE = "release"
"""Only the code has changed. It stays in the scores."""

_NEVER = datetime.max.replace(tzinfo=UTC)


class Judge:
    """Of all the retrains of a market, replaced ones included. Without a feature table, no day can stand."""

    def __init__(self, registry: Registry, table: FeatureTable | None, rows: list[Retrain]) -> None:
        self.registry, self.table = registry, table
        self.rows: dict[str, list[Retrain]] = defaultdict(list)
        for row in rows:
            self.rows[row.method].append(row)
        self.current = {
            name: {row.delivery_day: row for row in own if row.is_current} for name, own in self.rows.items()
        }
        self._causes: dict[str, dict[date, str]] = {}
        self._wrong_until: dict[str, dict[date, datetime]] = {}
        self._planners: dict[tuple[str, ...], Planner] = {}

    def member_names(self, name: str) -> tuple[str, ...]:
        if (method := self.usable(name)) is not None:
            return tuple(method.member_names)
        return tuple(json.loads(self.rows[name][-1].params).get("members", ()))

    def causes(self, name: str) -> dict[date, str]:
        """Also of days without a forecast, since an ensemble would read one that its member could make now."""
        if name not in self._causes:
            self._causes[name] = {}  # ends the search if a method has been made its own member
            rows = list(self.current.get(name, {}).values())
            self._causes[name] = {row.delivery_day: cause for row, cause in self._judged(name, rows) if cause}
        return self._causes[name]

    def usable(self, name: str) -> Method | None:
        entry = self.registry.entries.get(name)
        return None if entry is None or isinstance(entry.method, Broken) else entry.method

    def _judged(self, name: str, rows: list[Retrain]) -> list[tuple[Retrain, str | None]]:
        if self.table is None or not rows:
            return [(row, SETTINGS) for row in rows]
        members = self.member_names(name)
        if members not in self._planners:
            self._planners[members] = Planner(self.table, {m: self.current.get(m, {}) for m in members})
        case = _Case(self, name, self._planners[members])
        return [(row, case.cause(row)) for row in rows]

    def wrong_until(self, name: str) -> dict[date, datetime]:
        """For each day of a member: until when its current forecast was one that is now known to be stale."""
        if name not in self._wrong_until:
            self._wrong_until[name] = until = {}
            rows = [row for row in self.rows.get(name, []) if row.hourly is not None]
            judged = self._judged(name, sorted(rows, key=lambda row: (row.delivery_day, row.fitted_at)))
            for (row, cause), (following, _) in pairwise([*judged, *judged[:1]]):
                if cause == SETTINGS:
                    until[row.delivery_day] = _NEVER if row.is_current else following.fitted_at
        return self._wrong_until[name]


class _Case:
    """One method's retrains against that method as it is now. It may be gone from `epf.toml`, or broken."""

    def __init__(self, judge: Judge, name: str, planner: Planner) -> None:
        self.judge, self.name, self.planner = judge, name, planner
        self.method = judge.usable(name)
        self.recipe = None if self.method is None else Recipe.of(self.method)
        self.members: dict[str, str] | None = None
        with suppress(ConfigError):
            self.members = member_versions(judge.registry, name)
        self.member_days = {
            cause: sorted({day for m in planner.members for day, why in judge.causes(m).items() if why == cause})
            for cause in (SETTINGS, RELEASE, OUTLOOK)
        }
        attempts = [row for row in judge.rows[name] if self.method and row.code_version == self.method.code_version]
        self.only_fails = self.method is None or (bool(attempts) and all(row.is_failure for row in attempts))

    def cause(self, row: Retrain) -> str | None:
        if row.is_failure:
            return None if self._would_fail_alike(row) else SETTINGS
        if self.method is not None and self.recipe is not None:
            plan = self.planner.plan(self.method, row.delivery_day)
            if row.status == "skipped":
                return None if plan.skipped else SETTINGS
            if row.code_version == self.recipe.code_version:
                if self.planner.day_holds(self.recipe, plan, row):
                    own = None if self.planner.outlook_holds(self.recipe, plan, row) else OUTLOOK
                    return self._of_members(row.delivery_day, self.recipe.memory) or own
                if not self.planner.members or _facts(row).get("members") == self.members:
                    return SETTINGS
        if row.status == "skipped":
            return None
        return RELEASE if self._same_choices(row) and self._same_data(row) else SETTINGS

    def _of_members(self, day: date, memory: int) -> str | None:
        """An ensemble's day is no fresher than the members' days that it read."""
        for cause, days in self.member_days.items():
            if bisect_left(days, day - memory * DAY) < bisect_right(days, day):
                return cause
        return None

    def _would_fail_alike(self, row: Retrain) -> bool:
        registry = self.judge.registry
        if self.name in registry.entries:
            method = registry[self.name]
            same_code = row.code_version == method.code_version and _facts(row).get("members", {}) == self.members
            if not same_code or json.loads(row.params) != method.model_dump(mode="json"):
                return False
        if row.hourly is None:
            return True
        simpler = fallback(registry, self.planner.table, row.delivery_day)
        forecast = simpler[1].forecast if simpler else None
        return forecast is not None and np.array_equal(forecast.hourly, row.hourly)

    def _same_choices(self, row: Retrain) -> bool:
        """Whether only a release, and not the user, has changed the method. Broken code changes nothing."""
        if self.method is None:
            return True
        if _identity(row.code_version) != _identity(self.method.code_version) and not self.only_fails:
            return False
        before, now = json.loads(row.params), self.method.model_dump(mode="json")
        same_code = row.code_version == self.method.code_version
        chosen = now if same_code else [*self.judge.registry.chosen(self.name), *_facts(row).get("chosen", [])]
        return all(before.get(key) == now.get(key) for key in chosen)

    def _same_data(self, row: Retrain) -> bool:
        if row.recipe is not None and not self.planner.members:
            return self.planner.data_is_unchanged(row)
        method = _as_stored(row.code_version, row.params) or self.method
        if method is None:
            return False
        if self.planner.members:
            # Its members may have been refitted since, so their own history has to tell.
            window = days_between(row.delivery_day - method.memory * DAY, row.delivery_day)
            histories = [self.judge.wrong_until(member) for member in self.planner.members]
            return not any(
                day in until and until[day] > row.fitted_at for until in histories if until for day in window
            )
        # A retrain of format 1 has no recipe. It followed the calendar, and an input cut its window.
        recipe, inputs = replace(Recipe.of(method), young_inputs=False), tuple(json.loads(row.inputs))
        table = self.planner.table
        anchor = anchor_of(method, table, row.delivery_day)
        too_early = table.target.real_rows(table.row(anchor) - method.memory + 1, table.row(anchor)) < method.min_days
        anchors = days_between(anchor, row.delivery_day) if too_early else [anchor]
        return any(self.planner.read_the_same(recipe, anchor, inputs, row) for anchor in anchors)


def _facts(row: Retrain) -> dict[str, Any]:
    return dict(json.loads(row.recipe or "{}"))


def _identity(code_version: str) -> str:
    """A code version without its number: the class, and for a user's own the digest of its source."""
    return re.sub(r"\.\d+(?=(\.[0-9a-f]{12})?$)", "", code_version, count=1)


@cache
def _as_stored(code_version: str, params: str) -> Method | None:
    """The built-in method of that class with those parameters, if there still is one."""
    for entry in built_in_methods().values():
        if type(entry.method).__name__ == _identity(code_version):
            known = {key: value for key, value in json.loads(params).items() if key in type(entry.method).model_fields}
            with suppress(ConfigError):
                return with_parameters(entry.method, known)
    return None
