"""Sets a lake's methods up as they stood at a gate closure, to ask them why and what if. It stores nothing."""

import logging
import pickle
from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.decisions.reasons import Explanation, Forecaster, WhatIf, against_day_before, against_yesterday
from epf_pipeline.engine.basis import Planner
from epf_pipeline.engine.calls import fitted
from epf_pipeline.engine.parts import stacked
from epf_pipeline.engine.planning import Plan
from epf_pipeline.errors import ConfigError, MissingDataError, suggestion
from epf_pipeline.features.history import History
from epf_pipeline.features.later_inputs import expected_input
from epf_pipeline.features.table import series_name
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import OTHERS_PRICES
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import coming_days
from epf_pipeline.wording import listed, quoted

log = logging.getLogger(__name__)


def explain(lake: Lake, queries: MarketQueries, method: str, day: date, may_fit: bool = True) -> list[Explanation]:
    """Against the day before and, if a current outlook of the day before is stored, against that."""
    market = queries.market
    update, today = _set_up(lake, market, method, day, 1, may_fit)

    def mean(hours: Floats, of: date = day) -> float:
        return float(market.clock.from_grid(hours[None], of).mean())

    found = [against_day_before(today, mean, mean(today.history.prices[-1], day - DAY))]
    before = coming_days(queries, method, day - DAY, 2, made_for=day - DAY)
    if before["forecast"].notna().all() and not before["stale"].any():
        outlook = market.clock.to_grid(before["forecast"].tz_convert("UTC"), day - DAY, day)
        found.append(against_yesterday(today, mean, outlook, _expected_yesterday(update, method, day)))
    return found


def what_if(
    lake: Lake, market: Market, method: str, day: date, days: int, minutes: int, changes: Sequence[WhatIf]
) -> pd.DataFrame:
    """`forecast` and `what_if` for each period of the outlook, on the market's clock."""
    update, today = _set_up(lake, market, method, day, days)
    held = sorted({series_name(key) for key in update.table.inputs} | market.series.keys() - {market.target})
    for name in (change.series for change in changes):
        if name not in held:
            known = f"It has {listed(held)}." if held else "It has none."
            raise ConfigError(f"{market.name} has no input {quoted(name)}.{suggestion(name, held)} {known}")
        if lag := today.lags.get(name):
            log.warning(
                "No method reads %s for %s, so changing it changes nothing: at that auction it is known only up to "
                "%s. If yours is known earlier, give it issue times, or lag = 0 in epf.toml.",
                *(name, day, day - lag * DAY),
            )
        elif name not in today.lags:
            log.warning(
                "No method reads %s for %s in %s's forecast, so changing it changes nothing.", name, day, method
            )

    def on_periods(outlook: list[Forecast]) -> pd.Series:
        return market.clock.from_grid(stacked(outlook, "hourly" if minutes == 60 else "quarter_hours"), day)

    read = [change for change in changes if today.lags.get(change.series) == 0]
    columns = {"forecast": today.days(outlook=True), "what_if": today.days(read, outlook=True)}
    frame = pd.DataFrame({name: on_periods(outlook) for name, outlook in columns.items()}).tz_convert(market.timezone)
    if read and frame["forecast"].equals(frame["what_if"]):
        log.warning("That changes nothing: the values are the same, or missing, or %s gives them no weight.", method)
    return frame


def _set_up(
    lake: Lake, market: Market, method: str, day: date, days: int, may_fit: bool = True
) -> tuple[ModelUpdate, Forecaster]:
    update = ModelUpdate(lake, read_config(lake), market, run_id="", days_ahead=days, store=False)
    update.registry.with_members([method])

    def forecaster(name: str) -> Forecaster:
        planner = update.planner(name, update.registry[name], day, day)
        plan = planner.plan(day, days)
        fits = _takes_in_the_day(planner.method) and not planner.members
        is_slow = fits or planner.method.pretrained_until is not None
        if not may_fit and (is_slow or update.kept_model(planner, planner.plan(day)) is None):
            raise MissingDataError(f"{name} must run again to give its reasons. `epf explain {market.name}` does that.")
        made = {member: results[day] for member, results in planner.members.items() if day in results}
        working = [member for member, result in made.items() if result.points is not None]
        members = {member: forecaster(member) for member in working}
        return Forecaster(planner.method, _view(planner, plan), _model_for(update, planner, plan), members)

    return update, forecaster(method)


def _takes_in_the_day(method: Method) -> bool:
    """Whether its model holds the newest day, and so must be fitted or updated again after each change to that."""
    return not method.predicts_from_history and (method.updates or method.retrain == "daily")


def _view(planner: Planner, plan: Plan) -> History:
    method, young = planner.method, planner.method.young_input_days is not None
    return planner.table.view(plan.day, method.memory, plan.inputs, method.reads_quarter_hours, young, plan.days_ahead)


def _model_for(update: ModelUpdate, planner: Planner, plan: Plan) -> Callable[[History], Any]:
    method = planner.method

    def model_of(day: date) -> Any:
        (outcome,) = update.outcomes(planner, [Plan(day, plan.anchor, plan.inputs, plan.skipped)], keep=[day])
        if outcome.model is None:
            raise MissingDataError(f"{planner.name} has no model for {day}: {outcome.note or 'it cannot be pickled'}.")
        return pickle.loads(outcome.model)

    model = model_of(plan.day)
    if not _takes_in_the_day(method):
        return lambda history: model
    if plan.anchor == plan.day:
        return partial(fitted, method)
    earlier = model_of(plan.day - DAY)
    return lambda history: method.update(deepcopy(earlier), history)


def _expected_yesterday(update: ModelUpdate, name: str, day: date) -> dict[str, Floats]:
    """The (24,) values that the outlook of the day before took each input to have at this day's gate."""
    expected: dict[str, Floats] = {}
    for each in update.registry.with_members([name]):
        planner = Planner(each, update.registry[each], update.table, {})
        if not (plan := planner.plan(day - DAY, 2)).skipped:
            history = _view(planner, plan)
            inputs = history.inputs.keys() - set(OTHERS_PRICES) - expected.keys()
            expected |= {series: expected_input(history, series)[-1, 0] for series in inputs}
    return expected
