"""The most profitable schedule of a battery. Below, an hour may as well be a quarter-hour.

The battery buys or sells at most `power_mw` in an hour, never both. All of the round-trip loss is taken on charging,
so `capacity_mwh` is what it can deliver when full, and a day's sales are at most `cycles_per_day` times that. It is
too small to move prices. A schedule holds the MWh sold in each period, negative where they are bought.

That is one integer program. Days that stand alone are solved as flows, thousands at once; the others by a solver.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.errors import EpfError
from epf_pipeline.markets.market import Battery

_DUST = 1e-10
"""Energy, in hours at full power, and margins below this are rounding noise."""

_MAX_CASES = 64
"""A day with more open cases than this is quicker to hand to a solver."""

_RELUCTANCE = 1e-6
"""The solver's cost for each MWh moved, so that of equally good schedules it takes the one that trades least."""

_COMPULSORY = 1e9
"""A margin that no price outweighs."""

_NO_COSTS = Battery()


@dataclass(frozen=True)
class _Store:
    """A battery whose energy is measured in periods at full power."""

    mwh: float
    efficiency: float
    capacity: float
    throughput: float

    @classmethod
    def of(cls, battery: Battery, minutes: float) -> Self:
        mwh = battery.power_mw * minutes / 60
        capacity = battery.capacity_mwh / mwh
        return cls(mwh, battery.round_trip_efficiency, capacity, capacity * battery.cycles_per_day)

    def traded(self, released: Floats) -> Floats:
        return np.where(released > 0, released, released / self.efficiency)


def best_schedule(prices: Floats, battery: Battery, minutes: int = 60) -> Floats:
    """(days, periods), each day from empty to empty. A NaN price marks a period that the day does not have."""
    store = _Store.of(battery, minutes)
    return store.mwh * store.traded(_branch_and_bound(*_asks_and_bids(prices, battery), store))


def best_plan(
    prices: Floats, days: Integers, battery: Battery, minutes: float, charge_mwh: float, seconds: float = np.inf
) -> Floats:
    """(periods,) from a state of charge. `days` numbers each period's day from 0. What is left is worth nothing."""
    store = _Store.of(battery, minutes)
    released = _integer_program(*_asks_and_bids(prices, battery), days, store, charge_mwh / store.mwh, seconds=seconds)
    return store.mwh * store.traded(released)


def good_schedules(prices: Floats, battery: Battery, minutes: int, start_mwh: float, end_mwh: float) -> Floats:
    """(days, periods) between two states of charge: the best, except where negative prices pay for wasting energy."""
    store = _Store.of(battery, minutes)
    start, end, inner = start_mwh / store.mwh, end_mwh / store.mwh, np.ones(prices.shape[1])
    # A period before the day supplies the first charge, and one after it takes the last.
    asks, bids = _asks_and_bids(np.pad(prices, [(0, 0), (1, 1)], constant_values=np.nan), battery)
    asks[:, 0], bids[:, -1] = -_COMPULSORY, _COMPULSORY
    limits = np.r_[start, store.efficiency * inner, 0], np.r_[0, inner, end], store.throughput + end
    stored, sold = _cheapest_flow(asks, bids, store, *limits)
    return store.mwh * store.traded(sold - stored)[:, 1:-1]


def profit(schedule: Floats, prices: Floats, battery: Battery = _NO_COSTS) -> Floats:
    """What each schedule along the last axis earns at these prices, after the battery's wear and fees."""
    return np.nansum(schedule * prices, axis=-1) - running_costs(schedule, battery)


def running_costs(schedule: Floats, battery: Battery) -> Floats:
    return (battery.wear_per_mwh * np.maximum(schedule, 0) + battery.fee_per_mwh * np.abs(schedule)).sum(axis=-1)


def charges(schedule: Floats, battery: Battery, start_mwh: float = 0) -> Floats:
    """The MWh in store at the end of each period."""
    released = np.where(schedule > 0, schedule, schedule * battery.round_trip_efficiency)
    return np.clip((start_mwh - np.cumsum(released, axis=-1)).round(10), 0, battery.capacity_mwh) + 0.0


def _asks_and_bids(prices: Floats, battery: Battery) -> tuple[Floats, Floats]:
    """What a MWh costs to buy, and what it brings when sold."""
    return prices + battery.fee_per_mwh, prices - battery.fee_per_mwh - battery.wear_per_mwh


def _worth(stored: Floats, sold: Floats, asks: Floats, bids: Floats, store: _Store) -> Floats:
    return np.nansum(sold * bids - stored / store.efficiency * asks, axis=-1)


def _branch_and_bound(all_asks: Floats, all_bids: Floats, store: _Store) -> Floats:
    """The energy that leaves the store each hour, if no hour may both buy and sell.

    Doing both pays only at a negative price, where it burns energy. Such an hour splits its day in two cases: it
    may not buy, or it may not sell. A case's flow bounds its profit, and that flow netted is a valid schedule.
    """
    best, best_profit = np.zeros(all_asks.shape), np.zeros(len(all_asks))
    day, asks, bids = np.arange(len(best)), all_asks, all_bids
    while day.size:
        stored, sold = _cheapest_flow(asks, bids, store, store.efficiency, 1, store.throughput)
        burnt, terms = np.minimum(stored, sold), (all_asks[day], all_bids[day], store)
        bound, netted = _worth(stored, sold, *terms), _worth(stored - burnt, sold - burnt, *terms)
        np.maximum.at(best_profit, day, netted)
        leads = netted == best_profit[day]
        best[day[leads]] = (sold - stored)[leads]

        promising = bound > best_profit[day] + _DUST * (1 + bound)
        crowded = np.bincount(day[promising], minlength=len(best)) > _MAX_CASES
        for hard in np.flatnonzero(crowded):
            one_day = np.zeros(len(best[hard]), np.int64)
            best[hard] = _integer_program(all_asks[hard], all_bids[hard], one_day, store, 0, most_left=0)
        split = np.flatnonzero(promising & ~crowded[day])
        hour = np.nanargmin((burnt * (all_asks[day] - store.efficiency * all_bids[day]))[split], axis=1)
        twice = np.tile(split, 2)
        day, asks, bids = day[twice], asks[twice], bids[twice]
        asks[np.arange(split.size), hour] = np.nan
        bids[np.arange(split.size) + split.size, hour] = np.nan
    return best


def _cheapest_flow(
    asks: Floats, bids: Floats, store: _Store, most_stored: Floats | float, most_sold: Floats | float, throughput: float
) -> tuple[Floats, Floats]:
    """Energy stored and sold each hour, if an hour may do both: a minimum-cost flow, by successive shortest paths.

    It buys at `asks` and sells at `bids`, and cannot where they are NaN. Each round adds, on all days at once,
    the pair of a buying and a selling hour with the widest margin. Energy moves forward in time while the battery
    has room, and backward (undoing an earlier pair) while it holds some.
    """
    stored, sold = np.zeros(asks.shape), np.zeros(asks.shape)
    days, hour = np.arange(len(asks)), np.arange(asks.shape[1])
    while days.size:
        ask, bid, row = asks[days], bids[days], np.arange(days.size)
        can_store = np.where(np.isnan(ask), 0, most_stored - stored[days])
        can_sell = np.where(np.isnan(bid), 0, most_sold - sold[days])
        level = np.cumsum(stored[days] - sold[days], axis=1)
        room = store.capacity - level

        cost, origin = _cheapest_supply(np.where(can_store > _DUST, ask / store.efficiency, np.inf), room, level)
        margin = np.where(can_sell > _DUST, bid - cost, -np.inf)
        sell = margin.argmax(axis=1)
        buy = origin[row, sell]

        forward = (buy[:, None] <= hour) & (hour < sell[:, None])
        backward = (sell[:, None] <= hour) & (hour < buy[:, None])
        passage = np.where(forward, room, np.where(backward, level, np.inf)).min(axis=1)
        unused = throughput - sold[days].sum(axis=1)
        amount = np.min([can_store[row, buy], can_sell[row, sell], passage, unused], axis=0)

        pays = (margin[row, sell] > _DUST) & (amount > _DUST)
        days = days[pays]
        stored[days, buy[pays]] += amount[pays]
        sold[days, sell[pays]] += amount[pays]
    return stored, sold


def _cheapest_supply(cost: Floats, room: Floats, level: Floats) -> tuple[Floats, np.ndarray]:
    """For each hour, the lowest cost of energy that can reach it, and the hour in which that is bought."""
    hours = cost.shape[1]
    origin = np.tile(np.arange(hours), (len(cost), 1))
    steps = [(hour, hour + 1, room[:, hour]) for hour in range(hours - 1)]
    steps += [(hour + 1, hour, level[:, hour]) for hour in reversed(range(hours - 1))]
    for start, end, passage in steps:
        cheaper = (passage > _DUST) & (cost[:, start] < cost[:, end])
        np.copyto(cost[:, end], cost[:, start], where=cheaper)
        np.copyto(origin[:, end], origin[:, start], where=cheaper)
    return cost, origin


def _integer_program(
    asks: Floats,
    bids: Floats,
    days: Integers,
    store: _Store,
    start: float,
    most_left: float = np.inf,
    seconds: float = np.inf,
) -> Floats:
    """The energy released each hour. The variables are energy stored, energy sold, the level, and whether it sells."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    hours, exists = len(asks), np.isfinite(asks).astype(float)
    costs, gains = np.nan_to_num(asks) / store.efficiency + _RELUCTANCE, np.nan_to_num(bids) - _RELUCTANCE
    burns = np.flatnonzero(gains > costs)
    one, before = sparse.eye_array(hours, format="csr"), sparse.eye_array(hours, k=-1, format="csr")
    chooses, opening = sparse.eye_array(len(burns)), np.r_[start, np.zeros(hours - 1)]
    of_day = sparse.csr_array((np.ones(hours), (days, np.arange(hours))))
    rows = [
        ([-one, one, one - before, None], opening),
        ([None, of_day, None, None], np.full(of_day.shape[0], store.throughput)),
        ([one[burns], None, None, store.efficiency * chooses], np.full(len(burns), store.efficiency)),
        ([None, one[burns], None, -chooses], np.zeros(len(burns))),
        # An hour stores no more than it has room for, and sells no more than it starts with. The rows above imply
        # that for whole numbers, but saying it spares the solver most of its search.
        ([one[burns], None, before[burns], None], store.capacity - opening[burns]),
        ([None, one[burns], -before[burns], None], opening[burns]),
    ]
    upper = np.concatenate([limits for _, limits in rows])
    lower = np.r_[opening, np.full(len(upper) - hours, -np.inf)]
    levels = np.r_[np.full(hours - 1, store.capacity), min(store.capacity, most_left)]
    solve = partial(
        milp,
        np.r_[costs, -gains, np.zeros(hours + len(burns))],
        constraints=LinearConstraint(sparse.block_array([blocks for blocks, _ in rows], format="csc"), lower, upper),
        bounds=Bounds(0, np.r_[store.efficiency * exists, exists, levels, np.ones(len(burns))]),
        options={"mip_rel_gap": 0, "time_limit": seconds},
    )
    # The linear program is quicker, and is the answer unless it burns energy.
    for whole in (False, True):
        result = solve(integrality=np.r_[np.zeros(3 * hours), np.full(len(burns), whole)])
        if not result.success:
            raise EpfError(f"No best schedule was found: {result.message} Plan over fewer days, or set wear_per_mwh.")
        stored, sold = result.x[:hours], result.x[hours : 2 * hours]
        if not (np.minimum(stored, sold)[burns] > _DUST).any():
            break
    return np.clip(sold - stored, -store.efficiency, 1).round(12) + 0.0
