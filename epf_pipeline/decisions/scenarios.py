"""Joint price paths whose margins are the forecast's quantiles.

The quantiles say how far each period may stray, and past errors say which periods stray together. Each path takes
the errors of one past outlook, of all its days and in all markets at once, as ranks among the other paths. The
period's quantiles then turn each rank into a price. The constants were chosen on DE-LU, NL and SE3 in 2024.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from numbers import Integral
from statistics import NormalDist
from typing import Self

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats, Integers
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.wording import listed

MOST_SCENARIOS = 10_000

RECORD_DAYS, LEAST_RECORD_DAYS = 120, 14
"""How many past outlooks are read, and how many of them must have intervals and prices."""

_LEAST_RANKED = 100
"""Fewer paths are picked from so many, since the ranks of a handful never reach the tails."""

_OWN_SHARE = 0.98
"""Of a path's own past outlook. The rest is a random blend of all of them, so that no two paths are alike."""

_LEVEL, _SWING = 1.5, 2.0
"""Weights on the errors of a day's level and of the size of its swing. At 1, paths are too sure of mean and range."""

PERCENTILES = [f"q{percent:02}" for percent in range(1, 100)]

_BANDS = ["q05", "q10", "q25", "q50", "q75", "q90", "q95"]
_TINY = 1e-9


def record_start(market: Market, day: date, days: int) -> date:
    """The first day of the oldest outlook whose errors are read."""
    return day - (market.spec(market.target).lag + days - 1 + RECORD_DAYS - 1) * DAY


@dataclass(frozen=True)
class Evidence:
    """One market's outlook from a day on, and the errors of earlier ones that were known at its gate."""

    name: str
    quantiles: pd.DataFrame
    """A row for each real period and a column for each of the `PERCENTILES`, NaN where the forecast lacks it."""
    positions: Integers
    """Of those periods on the flattened (days, slots) grid."""
    points: Floats
    """(outlooks, days, slots): the past forecasts, and last the current one."""
    errors: Floats
    """(outlooks - 1, days, slots): how far out in its quantiles each price fell."""
    ages: Integers
    """(outlooks - 1,): how many days before the current one each past outlook was made."""

    @classmethod
    def of(cls, name: str, market: Market, rows: pd.DataFrame, day: date, days: int, minutes: int) -> Self:
        """`rows` is a backtest: by period start, `days_ahead`, `forecast`, `actual` and quantiles such as `q05`."""
        first = record_start(market, day, days)
        newest = (day - first).days
        wall, leads = market.clock.wall_times(rows.index), rows["days_ahead"].to_numpy(int) - 1
        outlooks = (wall.normalize() - pd.Timestamp(first)).days.to_numpy() - leads
        slots = (wall.hour * 60 + wall.minute).to_numpy() // minutes
        used = (leads < days) & ((outlooks == newest) | ((outlooks >= 0) & (outlooks < RECORD_DAYS)))
        bands = rows.reindex(columns=_BANDS).astype(float)
        # The warehouse has no median of the later days.
        bands["q50"] = rows["forecast"].clip(bands["q25"], bands["q75"])

        def on_grid(values: Floats) -> Floats:
            grid = np.full((newest + 1, days, 1440 // minutes), np.nan)
            grid[outlooks[used], leads[used], slots[used]] = values[used]
            by_day, hour = pd.DataFrame(grid.reshape(-1, grid.shape[2]).T), 60 // minutes
            return by_day.ffill(limit=hour).bfill(limit=hour).to_numpy().T.reshape(grid.shape)  # spring lacks an hour

        positions = market.clock.grid_positions(day, day + (days - 1) * DAY, minutes)
        current = outlooks == newest
        quantiles = rows[current].reindex(columns=PERCENTILES).astype(float)
        quantiles["q50"] = quantiles["q50"].fillna(bands["q50"][current])
        quantiles = quantiles.tz_convert("UTC").reindex(positions.index)
        if (lacking := quantiles[_BANDS].isna().any(axis=1)).any():
            raise MissingDataError(
                f"{name} has no intervals for {market.clock.delivery_days(positions.index[lacking])[0]} in its "
                f"forecast from {day} on, and scenarios need them. The ensemble has them after two weeks of forecasts."
            )
        errors = on_grid(_depths(bands.to_numpy(), rows["actual"].to_numpy(float)))
        past = np.flatnonzero(np.isfinite(errors[:RECORD_DAYS]).all(axis=(1, 2)))
        if len(past) < LEAST_RECORD_DAYS:
            raise MissingDataError(
                f"{name} has too short a record of errors: scenarios need {LEAST_RECORD_DAYS} earlier forecasts with "
                f"intervals and prices since {first}, and it has {len(past)}."
            )
        points = on_grid(rows["forecast"].to_numpy(float))[np.append(past, newest)]
        return cls(
            name, quantiles.tz_convert(market.timezone), positions.to_numpy(), points, errors[past], newest - past
        )


def check_draw(count: object, seed: object) -> None:
    if not isinstance(count, Integral) or not 1 <= int(count) <= MOST_SCENARIOS:
        raise ConfigError(f"count is {count!r}. Give a whole number from 1 to {MOST_SCENARIOS:,}.")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise ConfigError(f"seed is {seed!r}. Give a whole number, 0 or more.")


def draw(markets: Sequence[Evidence], count: int = 200, seed: int = 0) -> list[pd.DataFrame]:
    """For each market, a row for each period and a column for each scenario. A column is one future in all of them."""
    check_draw(count, seed)
    shared = reduce(np.intersect1d, [market.ages for market in markets])
    if len(shared) < LEAST_RECORD_DAYS:
        raise MissingDataError(
            f"{listed(market.name for market in markets)} have errors on {len(shared)} days in common, and joint "
            f"scenarios need {LEAST_RECORD_DAYS}. Forecast the same past days in each."
        )
    rng, ranked, known = np.random.default_rng(seed), max(count, _LEAST_RANKED), len(shared)
    weights = np.sqrt((1 - _OWN_SHARE**2) / known) * rng.standard_normal((ranked, known))
    weights[np.arange(ranked), rng.permutation(np.resize(rng.permutation(known), ranked))] += _OWN_SHARE
    depths, levels = _laplace((np.arange(ranked) + 0.5) / ranked), _laplace(_levels(PERCENTILES))

    frames = []
    for market in markets:
        paths = _patterns(market, np.isin(market.ages, shared))[:, market.positions].T @ weights.T
        for period, quantiles in zip(paths, market.quantiles.to_numpy(), strict=True):
            has = ~np.isnan(quantiles)
            period[period.argsort()] = _through(depths, levels[has], np.sort(quantiles[has]))
        frames.append(pd.DataFrame(paths[:, :count], market.quantiles.index).rename_axis(columns="scenario"))
    return frames


def _patterns(market: Evidence, chosen: np.ndarray) -> Floats:
    """(outlooks, days * slots): past errors as normal scores, each day's swing laid on the current forecast's shape.

    A day whose swing was a tenth too small, at whatever hours it peaked, so becomes one that is at today's peak.
    """
    errors = market.errors[chosen]
    normal = np.array([NormalDist().inv_cdf(half / 2 / (len(errors) + 1)) for half in range(1, 2 * len(errors) + 1)])
    half_ranks = 2 * pd.DataFrame(errors.reshape(len(errors), -1)).rank().to_numpy()
    scores = normal[half_ranks.astype(int) - 1].reshape(errors.shape)

    course = market.points - market.points.mean(axis=2, keepdims=True)
    shapes = course / (course.std(axis=2, keepdims=True) + _TINY)
    then, now = shapes[:-1][chosen], shapes[-1]
    level, swing = scores.mean(axis=2, keepdims=True), (scores * then).mean(axis=2, keepdims=True)
    rest = scores - level - swing * then
    return (rest + _SWING * swing * now + _LEVEL * level).reshape(len(errors), -1)


def _depths(bands: Floats, actual: Floats) -> Floats:
    """(n,) for (n, 7) `_BANDS`: the Laplace score at which each row's quantiles reach its actual value."""
    rows, levels = np.arange(len(bands)), _laplace(_levels(_BANDS))
    below = np.clip((bands < actual[:, None]).sum(axis=1) - 1, 0, len(levels) - 2)
    low, high = bands[rows, below], bands[rows, below + 1]
    return levels[below] + np.diff(levels)[below] * (actual - low) / np.maximum(high - low, _TINY)


def _through(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """Linear between the known points, and beyond them with the outermost slopes."""
    slopes = np.diff(known_y) / np.diff(known_x)
    beyond = slopes[0] * np.minimum(x - known_x[0], 0) + slopes[-1] * np.maximum(x - known_x[-1], 0)
    return np.interp(x, known_x, known_y) + beyond


def _levels(columns: Sequence[str]) -> Floats:
    return np.array([int(column[1:]) for column in columns]) / 100


def _laplace(levels: Floats) -> Floats:
    """The quantiles of Laplace's distribution. Those of a price are about linear in them, also in the tails."""
    return np.where(levels < 0.5, np.log(2 * levels), -np.log(2 - 2 * levels))
