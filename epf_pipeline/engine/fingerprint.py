"""A digest of everything that a day's forecast depends on. A day is refitted exactly when it changes."""

import hashlib
import json
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array

from epf_pipeline.engine.planning import Plan
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.methods.interface import Method


class Fingerprints:
    def __init__(self, method: Method, table: FeatureTable) -> None:
        self.method, self.table = method, table
        self.identity = method.code_version, json.dumps(method.model_dump(mode="json"), sort_keys=True)
        self.target = self._sums(table.target.values, table.target.real)
        self.calendar = self._sums(table.holiday, table.before_holiday, *table.members.values())
        self.inputs = {name: self._sums(series.values) for name, series in table.inputs.items()}
        known = method.reads_quarter_hours and table.quarter_hours is not None
        self.quarters = self._sums(table.quarter_hours if known else np.full((len(table), 96), np.nan))

    def matches(self, plan: Plan, stored: str, params: str) -> bool:
        """The first lakes of format 1 hashed the parameters as they stand in `params`, and not in sorted order."""
        same = json.dumps(json.loads(params), sort_keys=True) == self.identity[1]
        return stored == self(plan) or (same and stored == self(plan, (self.identity[0], params)))

    def __call__(self, plan: Plan, identity: tuple[str, str] | None = None) -> str:
        facts: tuple[Any, ...] = (plan.skipped,)
        if not plan.skipped:
            # Updates read every day since the anchor; without them, only the anchor's window and the day's count.
            spans = [(plan.anchor, plan.day)] if self.method.updates else [(plan.anchor,) * 2, (plan.day,) * 2]
            digests = [self._span(first, last, plan.inputs) for first, last in spans]
            lags = [self.table.target.lag, *(self.table.inputs[name].lag for name in plan.inputs)]
            facts = (identity or self.identity, plan.anchor.isoformat(), plan.inputs, plan.stand_ins, lags, digests)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]

    def _span(self, first: date, last: date, inputs: tuple[str, ...]) -> list[int]:
        """Digests of the rows in the views of the days `first` to `last`."""
        start, end = self.table.first_row_in_view(first, self.method.memory, inputs), self.table.row(last)
        past = min(start + self.table.target.lag, end)
        parts = [(self.target, past), (self.calendar, start), *((self.inputs[name], start) for name in inputs)]
        if self.method.reads_quarter_hours and self.table.clears_in_quarter_hours[end]:
            parts.append((self.quarters, past))
        return [(sums[end + 1] - sums[row]) % 2**64 for sums, row in parts]

    def _sums(self, *columns: Any) -> list[int]:
        """Running sums of a 64-bit hash of each row, so that any window's digest is one subtraction."""
        days = self.table.first_day.toordinal() + np.arange(len(self.table))
        rows = np.column_stack([days, *columns]).astype(float)
        cells = _hashed(np.where(np.isnan(rows), np.inf, rows)) * (_hashed(np.arange(rows.shape[1])) | np.uint64(1))
        return [0, *np.cumsum(_hashed(cells.sum(axis=1)), dtype=np.uint64).tolist()]


def _hashed(values: NDArray[Any]) -> NDArray[np.uint64]:
    return np.asarray(hash_array(values.ravel())).reshape(values.shape)
