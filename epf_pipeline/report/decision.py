"""The report's dispatch, the spread of its profit, and the reasons for the forecast. None of them can cost the page."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epf_pipeline.chain.explaining import explain
from epf_pipeline.decisions.dispatch import SCENARIOS, profits
from epf_pipeline.decisions.reasons import AGAINST, side_by_side
from epf_pipeline.decisions.scenarios import draw
from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.queries.decisions import dispatch_task, evidence
from epf_pipeline.queries.forecasts import Choice
from epf_pipeline.queries.health import stale_days
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import with_members

_SOLVER_SECONDS = 10


@dataclass
class Decision:
    chart: dict[str, Any] = field(default_factory=dict)
    days: int = 0
    profit: float | None = None
    """At the forecast prices."""
    spread: dict[str, Any] = field(default_factory=dict)
    dispatch_note: str = ""
    against: list[str] = field(default_factory=list)
    reasons: list[list[Any]] = field(default_factory=list)
    reasons_note: str = ""


def decision(lake: Lake, queries: MarketQueries, choice: Choice) -> Decision:
    shown = Decision()
    try:
        _add_dispatch(shown, queries, choice)
    except EpfError as error:
        shown.dispatch_note = str(error)
    read = set(with_members(queries, choice.method, choice.delivery_day))
    if any(read & set(days.methods) and days.last >= choice.delivery_day for days in stale_days(queries)):
        shown.reasons_note = f"This forecast must be refitted first. `epf explain {queries.market.name}` does that."
        return shown
    try:
        found = explain(lake, queries, choice.method, choice.delivery_day, may_fit=False)
        shown.against, shown.reasons = [AGAINST[each.against] for each in found], side_by_side(found)
    except EpfError as error:
        shown.reasons_note = str(error)
    return shown


def _add_dispatch(shown: Decision, queries: MarketQueries, choice: Choice) -> None:
    if queries.battery is None:
        return
    task = dispatch_task(queries, choice.delivery_day, None)
    plan = task.solved(charge=0, seconds=_SOLVER_SECONDS)
    shown.days, shown.profit = len(set(plan.index.date)), float(profits(plan, plan["price"], task.battery))
    labels = plan.tz_convert(queries.market.local_clock.timezone).index.strftime(
        "%a %H:%M" if shown.days > 1 else "%H:%M"
    )
    shown.chart = plan.to_dict("list") | {"label": list(labels), "capacity": task.battery.capacity_mwh}

    (paths,) = draw([evidence(queries, choice.method, choice.delivery_day, shown.days, task.minutes)], SCENARIOS)
    earned = profits(plan, paths, task.battery)
    low, high = np.quantile(earned, [0.1, 0.9])
    shown.spread = {"mean": earned.mean(), "low": low, "high": high, "loss": np.mean(earned < 0), "count": len(earned)}
    shown.chart |= {"profits": earned.round(2).tolist(), "currency": queries.market.currency}
