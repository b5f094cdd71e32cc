"""What a battery should do: one schedule for given prices, or a few that together cover the scenarios."""

from numbers import Real

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import ConfigError, InputError
from epf_pipeline.evaluation.battery import best_plan, charges, good_schedules, profit, running_costs
from epf_pipeline.features.frames import checked_index, numbers
from epf_pipeline.markets.market import Battery

MOST_ALTERNATIVES = 24

SCENARIOS = 500
"""Alternatives are chosen from the schedules of so many, and a schedule's risk is judged on them."""

SUMMARY = ["expected_profit", "chance_best", "break_even", "running_costs"]

NOT_AN_ORDER = "Each exchange has its own rules for exclusive groups of block orders. Nothing is sent anywhere."

_A_GAIN = 1e-9


def best_dispatch(prices: pd.Series, battery: Battery, charge: float = 0, seconds: float = np.inf) -> pd.DataFrame:
    """`price`, `mw` and `charge_mwh`. The limit on cycles holds for each day on the index's clock."""
    if not isinstance(prices, pd.Series):
        raise InputError(f"prices is a {type(prices).__name__}. Give one Series, such as result['forecast'].")
    if not isinstance(charge, Real) or not 0 <= float(charge) <= 1:
        raise ConfigError(f"charge is {charge!r}. Give a share of the battery's capacity, from 0 (empty) to 1 (full).")
    index, start = checked_index(prices, "prices"), charge * battery.capacity_mwh
    prices = numbers(prices, "prices")
    if prices.isna().any():
        raise InputError(f"prices has no value at {prices.isna().idxmax()}. Fill it, or end the series before it.")
    days = pd.factorize(index.tz_localize(None).normalize())[0]
    return _frame(prices, best_plan(prices.to_numpy(), days, battery, _minutes(index), start, seconds), battery, start)


def profits(dispatch: pd.DataFrame, prices: pd.DataFrame | pd.Series, battery: Battery) -> Floats:
    """What a dispatch earns at each column of `prices`."""
    schedule = dispatch["mw"].to_numpy() * _minutes(dispatch.index) / 60
    return profit(schedule, prices.loc[dispatch.index].to_numpy().T, battery)


def alternatives(plan: pd.DataFrame, paths: pd.DataFrame, battery: Battery, charge: float, count: int) -> pd.DataFrame:
    """Up to `count` schedules for the periods of `paths`, of which the best should earn most, whatever comes.

    Each leaves the battery as `plan` does, so that the later days of that plan hold whichever is taken. The rows are
    those of a dispatch, with the `alternative` and its `SUMMARY`. There are fewer if one more would gain nothing.
    """
    plan, prices, minutes = plan.loc[paths.index], paths.to_numpy().T, round(_minutes(paths.index))
    start, planned = charge * battery.capacity_mwh, plan["mw"].to_numpy() * minutes / 60
    candidates = np.vstack([planned, good_schedules(prices, battery, minutes, start, plan["charge_mwh"].iloc[-1])])
    earnings = candidates @ prices.T - running_costs(candidates, battery)[:, None]

    chosen = [int(earnings.mean(axis=1).argmax())]
    while len(chosen) < count:
        gains = np.maximum(earnings - earnings[chosen].max(axis=0), 0).mean(axis=1)
        if gains.max() < _A_GAIN * battery.capacity_mwh:
            break
        chosen.append(int(gains.argmax()))

    frames, best = [], earnings[chosen].argmax(axis=0)
    for place, schedule in enumerate(candidates[chosen]):
        costs, sold = running_costs(schedule, battery), np.maximum(schedule, 0).sum()
        purchases = np.maximum(-schedule, 0) @ prices.mean(axis=0)
        frames.append(
            _frame(plan["price"], schedule, battery, start).assign(
                alternative=place + 1,
                expected_profit=earnings[chosen[place]].mean(),
                chance_best=np.mean(best == place),
                break_even=(purchases + costs) / sold if sold else np.nan,
                running_costs=costs,
            )
        )
    return pd.concat(frames)


def _frame(prices: pd.Series, schedule: Floats, battery: Battery, start_mwh: float) -> pd.DataFrame:
    mw = (schedule * 60 / _minutes(prices.index)).round(9).clip(-battery.power_mw, battery.power_mw) + 0.0
    return pd.DataFrame({"price": prices, "mw": mw, "charge_mwh": charges(schedule, battery, start_mwh)})


def _minutes(index: pd.DatetimeIndex) -> float:
    """The length of every period. A single one is as long as its index's frequency says, or else an hour."""
    steps = (index[1:] - index[:-1]).total_seconds().to_numpy() / 60
    if not len(steps):
        return 60 if index.freq is None else ((index[0] + index.freq) - index[0]).total_seconds() / 60
    if (odd := (steps != steps.min()) | (steps > 60)).any():
        raise InputError(
            f"prices has a step of {steps[odd][0]:g} minutes after {index[:-1][odd][0]}. "
            "Give periods of one length, of up to an hour, without gaps."
        )
    return float(steps[0])
