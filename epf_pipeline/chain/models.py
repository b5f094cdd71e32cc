"""features -> models: refits the days whose basis has changed, and records each retrain."""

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
from epf_pipeline.chain.staleness import changes, recipe_text
from epf_pipeline.engine.basis import Change, Planner
from epf_pipeline.engine.driver import Driver, first_member_day
from epf_pipeline.engine.planning import Plan, plan_day
from epf_pipeline.engine.runner import Outcome, failure, run_plans
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.table import series_name
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.kept_models import KEPT_MODELS, keep_model, kept_model
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import Retrain, add_retrains, confirm_retrains, current_retrains, stored_grids
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.custom.loading import Broken
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import Registry
from epf_pipeline.progress import progress_bar
from epf_pipeline.reasons import Code, reason, words

log = logging.getLogger(__name__)

CATCH_UP_DAYS = 92
"""How far back a daily run fills gaps and takes in revisions."""

_SAVE_EVERY_SECONDS = 5.0
_SIMPLER_METHODS = ("naive_standard", "naive_day")
"""Tried in turn when the market's default method fails."""


@dataclass(frozen=True)
class Updated:
    """One method's current retrains on the days asked for, and which of them are new."""

    retrains: dict[date, Retrain] = field(default_factory=dict)
    refitted: list[date] = field(default_factory=list)
    failures: dict[date, Retrain] = field(default_factory=dict)
    """This update's failures, also of the later days alone, and those that left a good result in place."""


class ModelUpdate(Driver):
    """Updates methods of one market from one reading of its features. Without `store`, it writes no retrain."""

    def __init__(
        self, lake: Lake, config: Config, market: Market, run_id: str, days_ahead: int | None = None, store: bool = True
    ) -> None:
        self.lake, self.market, self.run_id, self.store = lake, market, run_id, store
        self.as_of, self.tomorrow = now(), market.clock.tomorrow()
        registry = Registry(config.methods, lake.root)
        super().__init__(registry, update_features(lake, market), days_ahead or market.outlook_days)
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
        """A run that reaches tomorrow also keeps the evening's look at the day after it up to date."""
        self.registry.with_members([name])
        stored = self._stored(name, first)
        last += DAY * (last == self.tomorrow and last + DAY in stored)
        planner, days = self.planner(name, self.registry[name], first, last), days_between(first, last)
        if planner.method.not_installed and name != self.market.default_method:
            # That is no failure, and what it made elsewhere still counts. The default method needs its fallback.
            log.warning("%s is left out. %s", name, planner.method.not_installed)
            self.updated[name] = Updated({day: stored[day] for day in days if day in stored})
            return self.updated[name]
        due = [
            planner.plan(day, self.days_ahead) for day in days if force or not self._is_done(planner, stored.get(day))
        ]
        made = {day for day, retrain in stored.items() if retrain.hourly is not None}
        keep = sorted(made | {plan.day for plan in due if not plan.skipped})[-KEPT_MODELS:] if self.store else []

        pending: list[Retrain] = []
        refitted, failures, saved_at = [], {}, time.monotonic()
        with progress_bar(name, len(due), "days") as advance:
            try:
                for outcome in self._with_retries(planner, due, keep, resume=not force):
                    day = outcome.plan.day
                    retrain = self._retrain(planner, outcome, stored.get(day))
                    pending.append(retrain)
                    if retrain.has_failure:
                        failures[day] = retrain
                    if retrain.is_current:
                        stored[day] = retrain
                        refitted.append(day)
                        if outcome.model is not None:
                            basis = planner.basis(outcome.plan).of_model
                            keep_model(self.lake, self.market.name, name, day, basis, outcome.model)
                    if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                        self._save(pending, force)
                        saved_at = time.monotonic()
                    advance(1)
            finally:
                self._save(pending, force)
        confirmed = [day for day in days if day <= self.tomorrow and stored[day].provisional and self.store]
        confirm_retrains(self.lake, self.market.name, name, confirmed)

        result = Updated({day: stored[day] for day in days}, sorted(refitted), failures)
        earlier = self.updated.get(name, Updated())
        all_refitted = sorted({*earlier.refitted, *refitted})
        self.updated[name] = Updated(earlier.retrains | result.retrains, all_refitted, earlier.failures | failures)
        return result

    def member_results(self, name: str, first: date, last: date) -> dict[date, Retrain]:
        """Where a refit failed, the member's earlier forecast still serves if it rests on the same data."""
        updated = self.update(name, first, last)
        if not (kept := [day for day, row in updated.failures.items() if not row.is_current]):
            return updated.retrains
        planner = Planner(name, self.registry[name], self.table, {})
        lost = [day for day in kept if changes(planner, updated.retrains[day]) & (Change.DATA | Change.MEMBERS)]
        return updated.retrains | {day: updated.failures[day] for day in lost}

    def kept_model(self, planner: Planner, plan: Plan) -> tuple[date, Any] | None:
        return kept_model(self.lake, self.market.name, planner.name, plan.day, planner.basis(plan).of_model)

    def _stored(self, name: str, first: date, last: date = date.max) -> dict[date, Retrain]:
        bands = self.registry.is_member(name)
        return current_retrains(self.lake, self.market.name, name, first, last, points_only=True, bands=bands)

    def _is_done(self, planner: Planner, stored: Retrain | None) -> bool:
        if stored is None or stored.has_failure or changes(planner, stored):
            return False
        return stored.status == "skipped" or (stored.days_ahead or 1) >= self.days_ahead

    def _save(self, pending: list[Retrain], force: bool) -> None:
        """Stores the retrains and empties the list."""
        if self.store:
            add_retrains(self.lake, pending, force)
        pending.clear()

    def _with_retries(self, planner: Planner, plans: list[Plan], keep: list[date], resume: bool) -> Iterator[Outcome]:
        """A day that fails is tried once more, after the others."""
        again = []
        for outcome in self.outcomes(planner, plans, keep, resume):
            if outcome.has_failure:
                again.append(planner.plan(outcome.plan.day, self.days_ahead))
            else:
                yield outcome
        yield from self.outcomes(planner, again, keep, resume=False)

    def _is_protected(self, planner: Planner, stored: Retrain | None) -> bool:
        """A failure, of the method or of a member, does not displace a result that was made without one.

        But the evening's result is not kept from the morning, and no bid is to rest on data that is out of date.
        """
        if stored is None or stored.is_failure or (stored.provisional and stored.delivery_day <= self.tomorrow):
            return False
        if self.market.auction_is_open(stored.delivery_day) and changes(planner, stored) & (
            Change.DATA | Change.MEMBERS
        ):
            return False
        # A method that cannot even be loaded does not know which days it would skip.
        return stored.hourly is not None or isinstance(planner.method, Broken)

    def _retrain(self, planner: Planner, outcome: Outcome, stored: Retrain | None) -> Retrain:
        name, is_current, reader = planner.name, True, planner.method
        lacking = [each for each in outcome.plan.stand_ins if each.code is Code.MEMBER_FAILED]
        if lacking and stored is not None and stored.status == "ok" and self._is_protected(planner, stored):
            outcome = failure(outcome.plan, words(outcome.plan.stand_ins))
        if outcome.status == "failed":
            is_current = not self._is_protected(planner, stored)
            # Under any other name, a simpler method's forecast would only blur the comparison of methods.
            if is_current and name == self.market.default_method:
                reader, outcome = self._simpler(name, outcome) or (reader, outcome)
        basis = planner.basis(outcome.plan, reader)
        return Retrain(
            market=self.market.name,
            method=name,
            delivery_day=outcome.plan.day,
            run_id=self.run_id,
            fitted_at=now(),
            train_start=outcome.train_start,
            train_end=outcome.train_end,
            params=planner.method.model_dump_json(),
            fit_seconds=outcome.fit_seconds,
            status=outcome.status,
            code_version=basis.code,
            inputs=json.dumps([series_name(key) for key in outcome.plan.inputs]),
            days_ahead=basis.days_ahead,
            provisional=outcome.plan.day > self.tomorrow,
            is_current=is_current,
            reasons=outcome.reasons,
            outlook_reasons=outcome.outlook_reasons,
            data_as_of=self.as_of,
            recipe=recipe_text(basis.reading, self.registry.chosen(name)),
            digests=json.dumps(basis.digests),
            grids=stored_grids(outcome),
        )

    def _simpler(self, name: str, failed: Outcome) -> tuple[Method, Outcome] | None:
        """The first of the simple methods that can forecast the day."""
        for simpler in _SIMPLER_METHODS:
            method = self.registry[simpler]
            ((outcome,),) = run_plans(
                method, self.table, [plan_day(method, self.table, failed.plan.day, self.days_ahead)]
            )
            if outcome.forecast is not None:
                why = reason(Code.SIMPLER_METHOD, simpler=simpler, method=name, error=failed.note)
                return method, replace(outcome, status="fallback", reasons=(why,))
        return None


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
    update.registry.with_members([method])
    planner = update.planner(method, update.registry[method], day, day)
    stored = current_retrains(opened, market, method, day, day, points_only=True).get(day)
    if stored is not None and changes(planner, stored) & ~(Change.OUTLOOK | Change.MEMBER_OUTLOOKS):
        log.warning("The data, settings or code of %s have changed since its forecast; this model reflects that.", day)
    (outcome,) = update.outcomes(planner, [planner.plan(day)], keep=[day])
    if outcome.model is None:
        raise MissingDataError(f"{method} has no model for {day}: {outcome.note or 'it cannot be pickled'}.")
    if (model := pickle.loads(outcome.model)) is None:
        members = f" Its members have models: {', '.join(planner.members)}." if planner.members else ""
        log.warning("%s fits no model, so this is None: it works from the recent days alone.%s", method, members)
    return model
