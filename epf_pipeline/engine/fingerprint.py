"""A digest of everything that a day's forecast depends on. A day is refitted exactly when it changes."""

import hashlib
import json
import zlib
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.planning import Plan
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.methods.interface import Method

FEEDING_VERSION = 2
"""Raise it when outlooks change for a reason that no method's version covers."""


@dataclass(frozen=True)
class Recipe:
    """All that a fingerprint needs to know of a method. Stored, it tells whether a day's data is still the same."""

    code_version: str
    params: str
    memory: int
    updates: bool
    reads_quarter_hours: bool
    young_inputs: bool

    @classmethod
    def of(cls, method: Method) -> Self:
        params = json.dumps(method.model_dump(mode="json"), sort_keys=True)
        young = method.young_input_days is not None
        return cls(method.code_version, params, method.memory, method.updates, method.reads_quarter_hours, young)


class Fingerprints:
    """Of any method's days on one feature table."""

    def __init__(self, table: FeatureTable) -> None:
        self.table = table
        self.target = self._sums(table.target.values, table.target.real)
        self.calendar = self._sums(table.holiday, table.before_holiday, *table.members.values())
        self.inputs = {key: self._sums(series.values) for key, series in table.inputs.items()}
        self.at_gate = {key: self._sums(s.at_gate.values) for key, s in table.inputs.items() if s.at_gate is not None}

    def __call__(self, recipe: Recipe, plan: Plan) -> str:
        facts: tuple[Any, ...] = (plan.skipped,)
        if not plan.skipped:
            # Updates read every day since the anchor; without them, only the anchor's window and the day's count.
            spans = [(plan.anchor, plan.day)] if recipe.updates else [(plan.anchor,) * 2, (plan.day,) * 2]
            digests = [self._span(recipe, first, last, plan.inputs) for first, last in spans]
            lags = [self.table.target.lag, *(self.table.inputs[key].lag for key in plan.inputs)]
            identity = recipe.code_version, recipe.params
            facts = (identity, plan.anchor.isoformat(), plan.inputs, plan.stand_ins, lags, digests)
        return _digest(facts)

    def matches(self, recipe: Recipe, plan: Plan, stored: str, params: str) -> bool:
        """The first lakes of format 1 hashed the parameters as they stand in `params`, and not in sorted order."""
        if stored == self(recipe, plan):
            return True
        return json.loads(params) == json.loads(recipe.params) and stored == self(replace(recipe, params=params), plan)

    def of_outlook(self, recipe: Recipe, plan: Plan) -> str:
        """What the later days depend on beyond the day's own fingerprint; empty if there are none."""
        if plan.days_ahead == 1 or plan.skipped:
            return ""
        start, end = self._first_row(recipe, plan.day, plan.inputs), self.table.row(plan.day)
        holidays = self.table.before_holiday[end : end + plan.days_ahead].tolist()
        sums = [self._later_members, *(self._later_inputs[key] for key in plan.inputs)]
        # An input without later issues counts as one whose later issues are all missing.
        digests = [_window(lead, start, end) for leads in sums for lead in leads[: plan.days_ahead - 1]]
        return _digest((FEEDING_VERSION, holidays, digests))

    def _first_row(self, recipe: Recipe, day: date, inputs: tuple[str, ...]) -> int:
        return self.table.first_row_in_view(day, recipe.memory, () if recipe.young_inputs else inputs)

    def _span(self, recipe: Recipe, first: date, last: date, inputs: tuple[str, ...]) -> list[int]:
        """Digests of the rows in the views of the days `first` to `last`."""
        start, end = self._first_row(recipe, first, inputs), self.table.row(last)
        past = min(start + self.table.target.lag, end)
        digests = [_window(self.target, past, end), _window(self.calendar, start, end)]
        for key in inputs:
            at_gate = self.table.inputs[key].at_gate
            digests.append(_window(self.inputs[key], start, end - (at_gate.days if at_gate else 0)))
            if recipe.young_inputs:  # only these methods ask which rows are stand-ins, and others keep their digests
                digests.append(zlib.crc32(self.table.inputs[key].stand_ins(start, end).tobytes()))
            if at_gate:
                digests.append(_window(self.at_gate[key], max(self.table.row(first) + 1 - at_gate.days, 0), end))
        if recipe.reads_quarter_hours and self.table.clears_in_quarter_hours[end]:
            digests.append(_window(self._quarters, past, end))
        return digests

    @cached_property
    def _quarters(self) -> list[int]:
        quarters = self.table.quarter_hours
        return self._sums(np.full((len(self.table), 96), np.nan) if quarters is None else quarters)

    @cached_property
    def _later_inputs(self) -> dict[str, list[list[int]]]:
        none = [self._sums(np.full((len(self.table), 24), np.nan))] * (MOST_DAYS_AHEAD - 1)
        return {key: none if s.later is None else self._by_lead(s.later) for key, s in self.table.inputs.items()}

    @cached_property
    def _later_members(self) -> list[list[int]]:
        members = list(self.table.later_members.values())
        return self._by_lead(np.concatenate(members, axis=2)) if members else []

    def _by_lead(self, later: Floats) -> list[list[int]]:
        return [self._sums(later[:, lead]) for lead in range(later.shape[1])]

    def _sums(self, *columns: Any) -> list[int]:
        """Running sums of a 64-bit hash of each row, so that any window's digest is one subtraction."""
        days = self.table.first_day.toordinal() + np.arange(len(self.table))
        rows = np.column_stack([days, *columns]).astype(float)
        cells = _hashed(np.where(np.isnan(rows), np.inf, rows)) * (_hashed(np.arange(rows.shape[1])) | np.uint64(1))
        return [0, *np.cumsum(_hashed(cells.sum(axis=1)), dtype=np.uint64).tolist()]


def _window(sums: list[int], start: int, end: int) -> int:
    return (sums[max(end + 1, start)] - sums[start]) % 2**64


def _digest(facts: tuple[Any, ...]) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _hashed(values: NDArray[Any]) -> NDArray[np.uint64]:
    return np.asarray(hash_array(values.ravel())).reshape(values.shape)
