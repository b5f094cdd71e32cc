"""features -> models: refits the days whose fingerprint has changed, and records each retrain."""

import json
import logging
import pickle
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.plans import Planner, fallback, recipe_text
from epf_pipeline.engine.backtest import first_member_day
from epf_pipeline.engine.fingerprint import Recipe
from epf_pipeline.engine.planning import NO_MEMBER, Plan, earlier_on_the_way
from epf_pipeline.engine.runner import Outcome, run_plans
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.table import series_name
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.kept_models import KEPT_MODELS, keep_model, kept_model
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import (
    Retrain,
    add_retrains,
    current_retrains,
    stored_grids,
)
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.custom.loading import Broken
from epf_pipeline.methods.registry import Registry
from epf_pipeline.progress import progress_bar

log = logging.getLogger(__name__)

CATCH_UP_DAYS = 92
"""How far back a daily run fills gaps and takes in revisions."""

_SAVE_EVERY_SECONDS = 5.0


@dataclass(frozen=True)
class Updated:
    """One method's current retrains on the days asked for, and which of them are new."""

    retrains: dict[date, Retrain] = field(default_factory=dict)
    refitted: list[date] = field(default_factory=list)
    failures: dict[date, Retrain] = field(default_factory=dict)
    """This update's failures, also those that left a good result in place."""


class ModelUpdate:
    """Updates methods of one market from one reading of its features. Without `store`, it writes no retrain."""

    def __init__(
        self, lake: Lake, config: Config, market: Market, run_id: str, days_ahead: int | None = None, store: bool = True
    ) -> None:
        self.lake, self.market, self.run_id, self.store = lake, market, run_id, store
        self.days_ahead = days_ahead or market.outlook_days
        self.registry = Registry(config.methods, lake.root)
        self.as_of = now()
        self.table = update_features(lake, market)
        self.updated: dict[str, Updated] = {}
        """Everything that this update touched, members' earlier days included."""

    def catch_up_from(self, name: str, day: date) -> date:
        """Where a daily run for `day` starts: at the method's first retrain of the last months."""
        return min(self._stored(name, day - CATCH_UP_DAYS * DAY, day), default=day)

    def read_from(self, name: str, first: date, readers: Iterable[str]) -> date:
        """The first day of a method that the ensembles among `readers` need for their days from `first` on."""
        ensembles = [self.registry[reader] for reader in readers if name in self.registry[reader].member_names]
        return min((first_member_day(ensemble, self.table, first) for ensemble in ensembles), default=first)

    def update(self, name: str, first: date, last: date, force: bool = False) -> Updated:
        method, planner = self.registry[name], self.planner(name, first, last)
        recipe, stored = Recipe.of(method), self._stored(name, first)
        plans = [planner.plan(method, day, self.days_ahead) for day in days_between(first, last)]
        due = [plan for plan in plans if force or not _is_done(planner, recipe, plan, stored.get(plan.day))]
        made = {day for day, retrain in stored.items() if retrain.hourly is not None}
        keep = set(sorted(made | {plan.day for plan in plans if not plan.skipped})[-KEPT_MODELS:] if self.store else ())

        pending: list[Retrain] = []
        refitted, failures, saved_at = [], {}, time.monotonic()
        with progress_bar(name, len(due), "days") as advance:
            try:
                for outcome in self._outcomes(name, planner, due, keep, resume=not force):
                    day = outcome.plan.day
                    retrain = self._retrain(name, planner, outcome, stored.get(day))
                    pending.append(retrain)
                    if retrain.is_failure:
                        failures[day] = retrain
                    if retrain.is_current:
                        stored[day] = retrain
                        refitted.append(day)
                        if outcome.model is not None:
                            keep_model(self.lake, retrain, outcome.model)
                    if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                        self._save(pending, force)
                        saved_at = time.monotonic()
                    advance(1)
            finally:
                self._save(pending, force)

        result = Updated({plan.day: stored[plan.day] for plan in plans}, sorted(refitted), failures)
        earlier = self.updated.get(name, Updated())
        all_refitted = sorted({*earlier.refitted, *refitted})
        self.updated[name] = Updated(earlier.retrains | result.retrains, all_refitted, earlier.failures | failures)
        return result

    def planner(self, name: str, first: date, last: date) -> Planner:
        """For an ensemble, this first computes the members' forecasts that it reads."""
        self.registry.with_members([name])
        method = self.registry[name]
        start = first_member_day(method, self.table, first)
        return Planner(self.table, {member: self._for_ensemble(member, start, last) for member in method.member_names})

    def newest_kept(self, name: str, planner: Planner, plan: Plan) -> tuple[date, Any] | None:
        """The kept model nearest to a plan's day that lies on the way from its anchor. Its fingerprint proves that."""
        method = self.registry[name]
        for earlier in earlier_on_the_way(method, planner.table, plan):
            fingerprint = planner.fingerprints(Recipe.of(method), earlier)
            if kept := kept_model(self.lake, self.market.name, name, earlier.day, fingerprint):
                return kept
        return None

    def _for_ensemble(self, member: str, first: date, last: date) -> dict[date, Retrain]:
        """Where a refit failed, the member's earlier forecast still serves if it rests on the same data."""
        updated = self.update(member, first, last)
        if not updated.failures:
            return updated.retrains
        planner = Planner(self.table, {})
        lost = {
            day: row for day, row in updated.failures.items() if not planner.data_is_unchanged(updated.retrains[day])
        }
        return updated.retrains | lost

    def _stored(self, name: str, first: date, last: date = date.max) -> dict[date, Retrain]:
        return current_retrains(self.lake, self.market.name, name, first, last, points_only=True)

    def _save(self, pending: list[Retrain], force: bool) -> None:
        """Stores the retrains and empties the list."""
        if self.store:
            add_retrains(self.lake, pending, force)
        pending.clear()

    def _outcomes(
        self, name: str, planner: Planner, plans: list[Plan], keep: set[date], resume: bool
    ) -> Iterator[Outcome]:
        """A day that fails is tried once more, after the others."""
        method, again = self.registry[name], []
        kept = self.newest_kept(name, planner, plans[0]) if plans and resume else None
        for batch in run_plans(method, planner.table, plans, keep, kept):
            for outcome in batch:
                if outcome.status == "failed":
                    again.append(outcome.plan)
                elif outcome.note == NO_MEMBER and outcome.plan.stand_ins:
                    yield replace(outcome, status="failed", note=outcome.plan.stand_ins)
                else:
                    yield outcome
        for batch in run_plans(method, planner.table, again, keep):
            yield from batch

    def _retrain(self, name: str, planner: Planner, outcome: Outcome, stored: Retrain | None) -> Retrain:
        """A failure, of the method or of a member, never displaces a result that was made without one."""
        method, plan, is_current = self.registry[name], outcome.plan, True
        recipe = Recipe.of(method)
        prints = planner.fingerprints(recipe, plan), planner.fingerprints.of_outlook(recipe, plan)
        # A method that cannot even be loaded does not know which days it would skip.
        is_good = (
            stored is not None and not stored.is_failure and (stored.hourly is not None or isinstance(method, Broken))
        )
        if stored is not None and stored.status == "ok" and planner.failed_members(plan.day):
            outcome = Outcome(plan, "failed", plan.stand_ins)
        if outcome.status == "failed":
            prints, is_current = ("", ""), not is_good
            # Under any other name, a stand-in would only blur the comparison of methods.
            if is_current and name == self.market.default_method:
                outcome = self._stand_in(name, outcome)
        return Retrain(
            market=self.market.name,
            method=name,
            delivery_day=plan.day,
            run_id=self.run_id,
            fitted_at=now(),
            train_start=outcome.train_start,
            train_end=outcome.train_end,
            params=method.model_dump_json(),
            fit_seconds=outcome.fit_seconds,
            status=outcome.status,
            note=outcome.note or None,
            code_version=method.code_version,
            inputs=json.dumps([series_name(key) for key in outcome.plan.inputs]),
            fingerprint=prints[0],
            data_as_of=self.as_of,
            days_ahead=plan.days_ahead,
            outlook_fingerprint=prints[1],
            outlook_note=outcome.outlook_note or None,
            recipe=recipe_text(self.registry, name, plan),
            is_current=is_current,
            grids=stored_grids(outcome.forecast) if outcome.forecast else {},
        )

    def _stand_in(self, name: str, failure: Outcome) -> Outcome:
        if (found := fallback(self.registry, self.table, failure.plan.day, self.days_ahead)) is None:
            return failure
        return replace(found[1], status="fallback", note=f"{found[0]} stands in for {name}: {failure.note}")


def _is_done(planner: Planner, recipe: Recipe, plan: Plan, stored: Retrain | None) -> bool:
    if stored is None or not planner.day_holds(recipe, plan, stored):
        return False
    far_enough = bool(plan.skipped) or (stored.days_ahead or 1) >= plan.days_ahead
    return far_enough and (plan.days_ahead == 1 or planner.outlook_holds(recipe, plan, stored))


def update_models(
    lake: Lake, config: Config, market: Market, names: Sequence[str], first: date, last: date
) -> dict[str, dict[date, Retrain]]:
    """Outside Dagster, for studies: each method's current retrains, after refitting those that are stale."""
    update = ModelUpdate(lake, config, market, run_id=f"study-{uuid.uuid4()}")
    for name in names:
        update.update(name, first, last)
    return {name: current_retrains(lake, market.name, name, first, last) for name in names}


def load_model(market: str, method: str, day: date | str, lake: str | Path | None = None) -> Any:
    """The fitted model behind a day's forecast: the kept one for a recent day, else an exact refit.

    Kept models are pickles, so load them only from a lake that you trust.
    """
    opened = Lake.open(lake, create=False)
    config = read_config(opened)
    day = date.fromisoformat(day) if isinstance(day, str) else day
    update = ModelUpdate(opened, config, config.market(market), run_id="", days_ahead=1, store=False)
    planner, recipe = update.planner(method, day, day), Recipe.of(update.registry[method])
    plan = planner.plan(update.registry[method], day)
    stored = current_retrains(opened, market, method, day, day, points_only=True).get(day)
    if stored is not None and not planner.day_holds(recipe, plan, stored):
        log.warning("The data, settings or code of %s have changed since its forecast; this model reflects that.", day)
    kept = update.newest_kept(method, planner, plan)
    ((outcome,),) = run_plans(update.registry[method], planner.table, [plan], {day}, kept)
    if outcome.model is None:
        raise MissingDataError(f"{method} has no model for {day}: {outcome.note or 'it cannot be pickled'}.")
    return pickle.loads(outcome.model)
