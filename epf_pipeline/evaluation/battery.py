"""The most profitable schedule of a battery for a day of prices. Below, an hour may as well be a quarter-hour.

The battery starts and ends each day empty. It buys or sells at most `power_mw` in an hour, never both. All of the
round-trip loss is taken on charging, so `capacity_mwh` is what it can deliver when full, and a day's sales are at
most `cycles_per_day` times that. It is too small to move prices and pays no fees.
"""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.market import Battery

_DUST = 1e-10
"""Energy, in hours at full power, and margins below this are rounding noise."""

_MAX_CASES = 64
"""A day with more open cases than this is quicker to hand to a solver."""


def best_schedule(prices: Floats, battery: Battery, minutes: int = 60) -> Floats:
    """(days, periods) of MWh sold, negative where bought. A NaN price marks a period that the day does not have."""
    efficiency, at_full_power = battery.round_trip_efficiency, battery.power_mw * minutes / 60
    capacity = battery.capacity_mwh / at_full_power
    released = _branch_and_bound(prices, efficiency, capacity, capacity * battery.cycles_per_day)
    return at_full_power * _traded(released, efficiency)


def profit(schedule: Floats, prices: Floats) -> Floats:
    """(days,): what each day's schedule earns at these prices."""
    return np.nansum(schedule * prices, axis=1)


def _traded(released: Floats, efficiency: float) -> Floats:
    return np.where(released > 0, released, released / efficiency)


def _branch_and_bound(prices: Floats, efficiency: float, capacity: float, throughput: float) -> Floats:
    """The energy that leaves the store each hour, if no hour may both buy and sell.

    Doing both pays only at a negative price, where it burns energy. Such an hour splits its day in two cases: it
    may not buy, or it may not sell. A case's flow bounds its profit, and that flow netted is a valid schedule.
    """
    best, best_profit = np.zeros(prices.shape), np.zeros(len(prices))
    day, asks, bids = np.arange(len(prices)), prices, prices
    while day.size:
        stored, sold = _cheapest_flow(asks, bids, efficiency, capacity, throughput)
        bound = profit(sold - stored / efficiency, prices[day])
        netted = profit(_traded(sold - stored, efficiency), prices[day])
        np.maximum.at(best_profit, day, netted)
        leads = netted == best_profit[day]
        best[day[leads]] = (sold - stored)[leads]

        promising = bound > best_profit[day] + _DUST * (1 + bound)
        crowded = np.bincount(day[promising], minlength=len(prices)) > _MAX_CASES
        for hard in np.flatnonzero(crowded):
            best[hard] = _integer_program(prices[hard], efficiency, capacity, throughput)
        split = np.flatnonzero(promising & ~crowded[day])
        hour = np.nanargmin(np.minimum(stored, sold)[split] * prices[day[split]], axis=1)
        twice = np.tile(split, 2)
        day, asks, bids = day[twice], asks[twice], bids[twice]
        asks[np.arange(split.size), hour] = np.nan
        bids[np.arange(split.size) + split.size, hour] = np.nan
    return best


def _cheapest_flow(
    asks: Floats, bids: Floats, efficiency: float, capacity: float, throughput: float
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
        can_store = np.where(np.isnan(ask), 0, efficiency - stored[days])
        can_sell = np.where(np.isnan(bid), 0, 1 - sold[days])
        level = np.cumsum(stored[days] - sold[days], axis=1)
        room = capacity - level

        cost, origin = _cheapest_supply(np.where(can_store > _DUST, ask / efficiency, np.inf), room, level)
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


def _integer_program(prices: Floats, efficiency: float, capacity: float, throughput: float) -> Floats:
    """The energy released on one day. The variables are energy stored, energy sold, and whether the hour charges."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    hours, price = len(prices), np.nan_to_num(prices)
    one, zero, so_far = np.eye(hours), np.zeros((hours, hours)), np.tri(hours)
    exists = np.isfinite(prices).astype(float)
    result = milp(
        np.concatenate([price / efficiency, -price, np.zeros(hours)]),
        constraints=[
            LinearConstraint(np.hstack([so_far, -so_far, zero]), 0, np.append(np.full(hours - 1, capacity), 0)),
            LinearConstraint(np.repeat([[0, 1, 0]], hours, axis=1), ub=throughput),
            LinearConstraint(np.hstack([one, zero, -efficiency * one]), ub=0),
            LinearConstraint(np.hstack([zero, one, one]), ub=1),
        ],
        bounds=Bounds(0, np.tile(exists, 3)),
        integrality=np.concatenate([np.zeros(2 * hours), price < 0]),
        options={"mip_rel_gap": 0},
    )
    return result.x[hours : 2 * hours] - result.x[:hours]
