"""features -> models: refits the days whose fingerprint has changed, and records each retrain."""

import json
import logging
import pickle
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from epf_pipeline.chain.features import update_features
from epf_pipeline.engine.backtest import first_member_day
from epf_pipeline.engine.fingerprint import Fingerprints, Recipe
from epf_pipeline.engine.planning import NO_MEMBER, Plan, plan_day
from epf_pipeline.engine.runner import Outcome, run_plans
from epf_pipeline.errors import MissingDataError
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import KEPT_MODELS, Retrain, add_retrains, current_retrains, keep_model, model_file
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.registry import Registry
from epf_pipeline.progress import progress_bar

log = logging.getLogger(__name__)

FALLBACKS = ("naive_standard", "naive_day")
"""Tried in turn when the market's default method fails."""

CATCH_UP_DAYS = 92
"""How far back a daily run fills gaps and takes in revisions."""

_SAVE_EVERY_SECONDS = 5.0


@dataclass(frozen=True)
class Updated:
    """One method's current retrains on the days asked for, and which of them are new."""

    retrains: dict[date, Retrain]
    refitted: list[date]


class ModelUpdate:
    """Updates methods of one market from one reading of its features."""

    def __init__(self, lake: Lake, config: Config, market: Market, run_id: str) -> None:
        self.lake, self.market, self.run_id = lake, market, run_id
        self.registry = Registry(config.methods, lake.root)
        self.as_of = now()
        self.table = update_features(lake, market)
        self.updated: dict[str, Updated] = {}
        """Everything that this update touched, members' earlier days included."""

    def catch_up_from(self, name: str, day: date) -> date:
        """Where a daily run for `day` starts: at the method's first retrain of the last months."""
        return min(current_retrains(self.lake, self.market.name, name, day - CATCH_UP_DAYS * DAY, day), default=day)

    def read_from(self, name: str, first: date, readers: Iterable[str]) -> date:
        """The first day of a method that the ensembles among `readers` need for their days from `first` on."""
        ensembles = [self.registry[reader] for reader in readers if name in self.registry[reader].member_names]
        return min((first_member_day(ensemble, self.table, first) for ensemble in ensembles), default=first)

    def update(self, name: str, first: date, last: date, force: bool = False) -> Updated:
        method = self.registry[name]
        table, plans = self.plan(name, first, last)
        fingerprint, recipe = Fingerprints(table), Recipe.of(method)
        prints = {plan.day: fingerprint(recipe, plan) for plan in plans}
        stored = current_retrains(self.lake, self.market.name, name, first)
        stale = [
            plan
            for plan in plans
            if force
            or plan.day not in stored
            or not fingerprint.matches(recipe, plan, stored[plan.day].fingerprint, stored[plan.day].params)
        ]
        made = {day for day, retrain in stored.items() if retrain.hourly is not None}
        keep = set(sorted(made | {plan.day for plan in plans if not plan.skipped})[-KEPT_MODELS:])

        pending: list[Retrain] = []
        saved_at = time.monotonic()
        with progress_bar(name, len(stale)) as advance:
            try:
                for outcome in self._outcomes(name, table, stale, keep):
                    pending.append(self._retrain(name, outcome, prints[outcome.plan.day]))
                    if outcome.model is not None:
                        keep_model(self.lake, pending[-1], outcome.model)
                    if time.monotonic() - saved_at > _SAVE_EVERY_SECONDS:
                        add_retrains(self.lake, pending, force)
                        pending, saved_at = [], time.monotonic()
                    advance(1)
            finally:
                add_retrains(self.lake, pending, force)

        if stale:
            stored = current_retrains(self.lake, self.market.name, name, first, last)
        result = Updated({plan.day: stored[plan.day] for plan in plans}, [plan.day for plan in stale])
        earlier = self.updated.get(name, Updated({}, []))
        self.updated[name] = Updated(earlier.retrains | result.retrains, sorted({*earlier.refitted, *result.refitted}))
        return result

    def plan(self, name: str, first: date, last: date) -> tuple[FeatureTable, list[Plan]]:
        """For an ensemble, this first computes the members' forecasts that it reads."""
        self.registry.with_members([name])
        method, table = self.registry[name], self.table
        start = first_member_day(method, table, first)
        members = {member: self.update(member, start, last).retrains for member in method.member_names}
        table = table.with_members(
            {
                member: {day: retrain.hourly for day, retrain in retrains.items() if retrain.hourly is not None}
                for member, retrains in members.items()
            }
        )
        plans = []
        for day in days_between(first, last):
            plan = plan_day(method, table, day)
            failed = [f"member {m} failed" for m, retrains in members.items() if retrains[day].status == "failed"]
            plans.append(replace(plan, stand_ins="; ".join(filter(None, [plan.stand_ins, *failed]))))
        return table, plans

    def _outcomes(self, name: str, table: FeatureTable, plans: list[Plan], keep: set[date]) -> Iterator[Outcome]:
        """A day that fails is tried once more, after the others."""
        method, again = self.registry[name], []
        for batch in run_plans(method, table, plans, keep):
            for outcome in batch:
                if outcome.status == "failed":
                    again.append(outcome.plan)
                elif outcome.note == NO_MEMBER and outcome.plan.stand_ins:
                    yield replace(outcome, status="failed", note=outcome.plan.stand_ins)
                else:
                    yield outcome
        for batch in run_plans(method, table, again, keep):
            yield from batch

    def _fallback(self, name: str, failure: Outcome) -> Outcome:
        for simpler in FALLBACKS:
            method = self.registry[simpler]
            ((outcome,),) = run_plans(method, self.table, [plan_day(method, self.table, failure.plan.day)])
            if outcome.forecast is not None:
                return replace(outcome, status="fallback", note=f"{simpler} stands in for {name}: {failure.note}")
        return failure

    def _retrain(self, name: str, outcome: Outcome, fingerprint: str) -> Retrain:
        if outcome.status == "failed":
            fingerprint = ""
            # Under any other name, a stand-in would only blur the comparison of methods.
            if name == self.market.default_method:
                outcome = self._fallback(name, outcome)
        method, forecast = self.registry[name], outcome.forecast
        return Retrain(
            market=self.market.name,
            method=name,
            delivery_day=outcome.plan.day,
            run_id=self.run_id,
            fitted_at=now(),
            train_start=outcome.train_start,
            train_end=outcome.train_end,
            params=method.model_dump_json(),
            fit_seconds=outcome.fit_seconds,
            status=outcome.status,
            note=outcome.note or None,
            code_version=method.code_version,
            inputs=json.dumps(outcome.plan.inputs),
            fingerprint=fingerprint,
            data_as_of=self.as_of,
            **{
                part: grid.ravel()
                for part in ("hourly", "quantiles", "quarter_hours")
                if (grid := getattr(forecast, part, None)) is not None
            },
        )


def update_models(
    lake: Lake, config: Config, market: Market, names: Sequence[str], first: date, last: date
) -> dict[str, dict[date, Retrain]]:
    """Outside Dagster, for studies: each method's current retrains, after refitting those that are stale."""
    update = ModelUpdate(lake, config, market, run_id=f"study-{uuid.uuid4()}")
    return {name: update.update(name, first, last).retrains for name in names}


def load_model(market: str, method: str, day: date | str, lake: str | Path | None = None) -> Any:
    """The fitted model behind a day's forecast: the kept one for a recent day, else an exact refit.

    Kept models are pickles, so load them only from a lake that you trust.
    """
    opened = Lake.open(lake, create=False)
    config = read_config(opened)
    day = date.fromisoformat(day) if isinstance(day, str) else day
    update = ModelUpdate(opened, config, config.market(market), run_id=f"load-{uuid.uuid4()}")
    table, plans = update.plan(method, day, day)
    fingerprint = Fingerprints(table)(Recipe.of(update.registry[method]), plans[0])
    stored = current_retrains(opened, market, method, day, day).get(day)
    if stored is not None and stored.fingerprint != fingerprint:
        log.warning("The data or settings of %s have changed since its forecast; this model reflects that.", day)
    with suppress(Exception):  # whatever is wrong with a kept model, the refit below is as good
        return pickle.loads(model_file(opened, market, method, day, fingerprint).read_bytes())
    ((outcome,),) = run_plans(update.registry[method], table, plans, keep={day})
    if outcome.model is None:
        raise MissingDataError(f"{method} has no model for {day}: {outcome.note or 'it cannot be pickled'}.")
    return pickle.loads(outcome.model)
