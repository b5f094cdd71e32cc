"""What a method would do for each day now, and whether a stored retrain did just that."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date

from epf_pipeline.engine.fingerprint import Fingerprints, Recipe
from epf_pipeline.engine.planning import Plan, plan_day
from epf_pipeline.engine.runner import Outcome, run_plans
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry

FALLBACKS = ("naive_standard", "naive_day")
"""Tried in turn when the market's default method fails."""

_OWN_COLUMNS = ("code_version", "params")


class Planner:
    """For one method, on a feature table that holds the forecasts of its members' `retrains`."""

    def __init__(self, table: FeatureTable, retrains: Mapping[str, Mapping[date, Retrain]]) -> None:
        self.members = retrains
        self.table = table.with_members(
            {
                member: {day: row.outlook("hourly") for day, row in by_day.items() if row.hourly is not None}
                for member, by_day in retrains.items()
            }
        )
        self.fingerprints = Fingerprints(self.table)

    def failed_members(self, day: date) -> list[str]:
        return [name for name, by_day in self.members.items() if day in by_day and by_day[day].status == "failed"]

    def plan(self, method: Method, day: date, days_ahead: int = 1) -> Plan:
        plan = plan_day(method, self.table, day, days_ahead)
        if failed := self.failed_members(day):
            notes = [plan.stand_ins, *(f"member {name} failed" for name in failed)]
            plan = replace(plan, stand_ins="; ".join(filter(None, notes)))
        return plan

    def day_holds(self, recipe: Recipe, plan: Plan, row: Retrain) -> bool:
        return self.fingerprints.matches(recipe, plan, row.fingerprint, row.params)

    def outlook_holds(self, recipe: Recipe, plan: Plan, row: Retrain) -> bool:
        """Whether the later days that the retrain has are up to date, however many the plan asks for."""
        as_stored = replace(plan, days_ahead=row.days_ahead or 1)
        return self.fingerprints.of_outlook(recipe, as_stored) == (row.outlook_fingerprint or "")

    def data_is_unchanged(self, row: Retrain) -> bool:
        """Whether the data that a retrain read is still the same, by its stored recipe and whatever its code is now."""
        facts = json.loads(row.recipe or "null")
        if facts is None:
            return False
        recipe = Recipe(row.code_version, _sorted(row.params), **facts["reads"])
        return self.read_the_same(recipe, date.fromisoformat(facts["anchor"]), tuple(facts["inputs"]), row)

    def read_the_same(self, recipe: Recipe, anchor: date, inputs: tuple[str, ...], row: Retrain) -> bool:
        inside = self.table.row(anchor) >= 0 and self.table.row(row.delivery_day) < len(self.table)
        if not inside or not self.table.inputs.keys() >= set(inputs):
            return False
        plan = Plan(row.delivery_day, anchor, inputs, stand_ins=row.note or "")
        return self.day_holds(replace(recipe, code_version=row.code_version, params=_sorted(row.params)), plan, row)


def recipe_text(registry: Registry, name: str, plan: Plan) -> str:
    """The `recipe` of a retrain."""
    reads = {key: value for key, value in asdict(Recipe.of(registry[name])).items() if key not in _OWN_COLUMNS}
    facts = {"reads": reads, "anchor": str(plan.anchor), "inputs": plan.inputs}
    return json.dumps(facts | {"chosen": registry.chosen(name), "members": member_versions(registry, name)})


def member_versions(registry: Registry, name: str) -> dict[str, str]:
    return {member: registry[member].code_version for member in registry.with_members([name])[:-1]}


def fallback(registry: Registry, table: FeatureTable, day: date, days_ahead: int = 1) -> tuple[str, Outcome] | None:
    """The first of the simple methods that can forecast the day."""
    for name in FALLBACKS:
        method = registry[name]
        ((outcome,),) = run_plans(method, table, [plan_day(method, table, day, days_ahead)])
        if outcome.forecast is not None:
            return name, outcome
    return None


def _sorted(params: str) -> str:
    return json.dumps(json.loads(params), sort_keys=True)
