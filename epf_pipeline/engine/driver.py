"""Brings a method's days up to date in a store of results: its members first, and only the days that are due."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from epf_pipeline.engine.basis import Planner, Result
from epf_pipeline.engine.planning import Plan, anchor_of
from epf_pipeline.engine.runner import Outcome, failure, run_plans
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry, training_caution
from epf_pipeline.reasons import Code, words

log = logging.getLogger(__name__)

_RESUME_DAYS = 7
"""How far back a fitted model is looked for."""


class Driver(ABC):
    """A subclass is the store: the lake, or this process's memory."""

    def __init__(self, registry: Registry, table: FeatureTable, days_ahead: int) -> None:
        self.registry, self.table, self.days_ahead = registry, table, days_ahead

    @abstractmethod
    def member_results(self, name: str, first: date, last: date) -> Mapping[date, Result]:
        """Brings a member's days up to date, and gives what its ensemble is to read."""

    @abstractmethod
    def kept_model(self, planner: Planner, plan: Plan) -> tuple[date, Any] | None:
        """A plan's day and its fitted model, if one was kept on the same basis."""

    def planner(self, name: str, method: Method, first: date, last: date) -> Planner:
        start = first_member_day(method, self.table, first)
        wanted = [member for member in method.member_names if member not in self.table.members]
        return Planner(
            name, method, self.table, {member: self.member_results(member, start, last) for member in wanted}
        )

    def outcomes(
        self, planner: Planner, plans: Sequence[Plan], keep: Collection[date], resume: bool = True
    ) -> Iterator[Outcome]:
        """Of the plans that are due. The days in `keep` come with their models."""
        caution = plans and training_caution(planner.name, planner.method, plans[0].day)
        if caution and not planner.method.not_installed:
            log.warning(caution)
        kept = self._nearest_model(planner, plans[0]) if plans and resume else None
        for batch in run_plans(planner.method, planner.table, plans, keep, kept):
            for outcome in batch:
                plan = outcome.plan
                if plan.skipped and plan.skipped.code is Code.NO_MEMBER and plan.stand_ins:
                    outcome = failure(replace(plan, skipped=None, days_ahead=self.days_ahead), words(plan.stand_ins))
                yield outcome

    def _nearest_model(self, planner: Planner, plan: Plan) -> tuple[date, Any] | None:
        """It must lie on the way from the plan's anchor."""
        for day in reversed(days_between(max(plan.anchor, plan.day - _RESUME_DAYS * DAY), plan.day)):
            earlier = planner.plan(day)
            on_the_way = (earlier.anchor, earlier.inputs, earlier.skipped) == (plan.anchor, plan.inputs, None)
            if on_the_way and (kept := self.kept_model(planner, earlier)):
                return kept
        return None


def first_member_day(method: Method, table: FeatureTable, first: date) -> date:
    """The earliest forecast of a member that an ensemble reads from day `first` on."""
    anchor = min(first, anchor_of(method, table, first))
    return min(first, max(table.first_day, anchor - method.memory * DAY))
