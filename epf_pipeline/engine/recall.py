"""Remembers recent forecasts and models in this process, so that a call for the next day goes on from the last.

It is the lake's way of reusing work, without a lake: only a day with the same fingerprint is recalled.
"""

import pickle
import threading
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

from cachetools import LRUCache

from epf_pipeline.engine.fingerprint import Fingerprints, Recipe
from epf_pipeline.engine.planning import Plan, earlier_on_the_way
from epf_pipeline.engine.runner import Outcome, run_plans
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.methods.interface import Method

_DAYS = 4096
"""The members' days of about ten markets."""

_MODEL_BYTES = 100_000_000

_outcomes: LRUCache[tuple[date, str, str], Outcome] = LRUCache(_DAYS)
_models: LRUCache[tuple[date, str], bytes] = LRUCache(_MODEL_BYTES, getsizeof=len)
_lock = threading.Lock()


def run_or_recall(method: Method, table: FeatureTable, plans: list[Plan]) -> Iterator[list[Outcome]]:
    """As `run_plans`, in one batch. Only for a method whose version and parameters say all about it."""
    fingerprints, recipe = Fingerprints(table), Recipe.of(method)
    keys = {plan.day: (plan.day, fingerprints(recipe, plan), fingerprints.of_outlook(recipe, plan)) for plan in plans}
    with _lock:
        known = {day: _outcomes[key] for day, key in keys.items() if key in _outcomes}
    if due := [plan for plan in plans if plan.day not in known]:
        resume = _newest_model(method, fingerprints, due[0])
        for batch in run_plans(method, table, due, keep={plans[-1].day}, resume=resume):
            for outcome in batch:
                known[outcome.plan.day] = replace(outcome, model=None)
                _remember(keys[outcome.plan.day], outcome)
    yield [known[plan.day] for plan in plans]


def _newest_model(method: Method, fingerprints: Fingerprints, plan: Plan) -> tuple[date, Any] | None:
    for earlier in earlier_on_the_way(method, fingerprints.table, plan):
        with _lock:
            model = _models.get((earlier.day, fingerprints(Recipe.of(method), earlier)))
        if model is not None:
            return earlier.day, pickle.loads(model)
    return None


def _remember(key: tuple[date, str, str], outcome: Outcome) -> None:
    with _lock:
        if outcome.status != "failed":
            _outcomes[key] = replace(outcome, model=None)
        if outcome.model is not None and len(outcome.model) <= _MODEL_BYTES:
            _models[key[:2]] = outcome.model
