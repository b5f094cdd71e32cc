"""The most profitable schedule of a battery for a day of hourly prices.

The battery starts and ends each day empty. It buys or sells at most `power_mw` in an hour, never both. All of the
round-trip loss is taken on charging, so `capacity_mwh` is what it can deliver when full, and a day's sales are at
most `cycles_per_day` times that. It is too small to move prices and pays no fees.
"""

import numpy as np

from epf_pipeline.markets.clock import Floats
from epf_pipeline.markets.market import Battery

_DUST = 1e-10
"""Energy, in hours at full power, and margins below this are rounding noise."""


def best_schedule(prices: Floats, battery: Battery) -> Floats:
    """(days, hours) of MWh sold, negative where bought. A NaN price marks an hour that the day does not have."""
    efficiency = battery.round_trip_efficiency
    capacity = battery.capacity_mwh / battery.power_mw
    limits = efficiency, capacity, capacity * battery.cycles_per_day
    stored, sold = _cheapest_flow(prices, *limits)
    # At a negative price it pays to burn energy by doing both at once. Elsewhere netting the two costs nothing.
    burns = (np.minimum(stored, sold) > _DUST) & (prices < 0) & (efficiency < 1)
    for day in np.flatnonzero(burns.any(axis=1)):
        stored[day], sold[day] = _integer_program(prices[day], *limits)
    released = sold - stored
    return battery.power_mw * np.where(released > 0, released, released / efficiency)


def profit(schedule: Floats, prices: Floats) -> Floats:
    """(days,): what each day's schedule earns at these prices."""
    return np.nansum(schedule * prices, axis=1)


def _cheapest_flow(prices: Floats, efficiency: float, capacity: float, throughput: float) -> tuple[Floats, Floats]:
    """Energy stored and sold each hour, if an hour may do both: a minimum-cost flow, by successive shortest paths.

    Each round adds, on all days at once, the pair of a buying and a selling hour with the widest margin. Energy
    moves forward in time while the battery has room, and backward (undoing an earlier pair) while it holds some.
    """
    stored, sold = np.zeros(prices.shape), np.zeros(prices.shape)
    hour = np.arange(prices.shape[1])
    days = np.arange(len(prices))
    while days.size:
        price, row = prices[days], np.arange(days.size)
        can_store = np.where(np.isnan(price), 0, efficiency - stored[days])
        can_sell = np.where(np.isnan(price), 0, 1 - sold[days])
        level = np.cumsum(stored[days] - sold[days], axis=1)
        room = capacity - level

        cost, origin = _cheapest_supply(np.where(can_store > _DUST, price / efficiency, np.inf), room, level)
        margin = np.where(can_sell > _DUST, price - cost, -np.inf)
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


def _integer_program(prices: Floats, efficiency: float, capacity: float, throughput: float) -> tuple[Floats, Floats]:
    """One day exactly. The variables are energy stored, energy sold, and whether the hour charges."""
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
    return result.x[:hours], result.x[hours : 2 * hours]
