"""The day that the report opens with, and what a reader must know before acting on it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.markets.clock import DAY
from epf_pipeline.queries.forecasts import day_forecast, day_quantiles, nearest_to_tomorrow
from epf_pipeline.queries.market import MarketQueries

_PEAK_HOURS = range(8, 20)
_BANDS = ["q05", "q25", "q75", "q95"]


@dataclass(frozen=True)
class NextDay:
    day: date
    method: str
    hours: pd.DataFrame
    """A row per real hour: label, until, hour, forecast, actual, day_before, trade and the bands; NaN if unknown."""
    quarter_hours: pd.DataFrame
    """position (in hours since the day began), label and forecast; empty if there are none."""
    battery_profit: float | None
    """What the schedule in `trade` earns if the forecast comes true."""

    @property
    def peak(self) -> float:
        return float(self.hours.loc[self.hours["hour"].isin(_PEAK_HOURS), "forecast"].mean())

    @property
    def extremes(self) -> tuple[pd.Series, pd.Series]:
        """The cheapest and the dearest hour."""
        return self.hours.loc[self.hours["forecast"].idxmin()], self.hours.loc[self.hours["forecast"].idxmax()]

    def spans(self, side: int) -> str:
        """The hours in which the battery sells (1) or buys (-1), neighbours joined."""
        chosen = self.hours[self.hours["trade"] * side > 1e-6]
        runs = chosen.groupby(chosen.index - np.arange(len(chosen)))
        return ", ".join(f"{run['label'].iloc[0]}\N{EN DASH}{run['until'].iloc[-1]}" for _, run in runs)

    def chart(self) -> dict[str, Any]:
        return {"hours": self.hours.to_dict("list"), "quarters": self.quarter_hours.to_dict("list")}


def next_day(queries: MarketQueries, ranked: list[str]) -> NextDay | None:
    """Tomorrow, else the nearest day that has a forecast; by the default method, else the best that has one."""
    market = queries.market
    candidates = nearest_to_tomorrow(queries)
    if not candidates:
        return None
    day, available = candidates[0]["delivery_day"], [row["method"] for row in candidates]
    method = next(name for name in (market.default_method, *ranked, *available) if name in available)

    hours = day_forecast(queries, method, day).join(day_quantiles(queries, method, day).reindex(columns=_BANDS))
    starts, hours = hours.index, hours.reset_index(drop=True)
    hours["label"], hours["hour"] = _labels(starts), starts.hour
    hours["until"] = [*hours["label"][1:], "24:00"]
    hours["day_before"] = queries.observed(day - DAY, day - DAY)[0, starts.hour]

    earned, hours["trade"] = None, np.nan
    if queries.battery is not None:
        prices = hours["forecast"].to_numpy()[None]
        schedule = best_schedule(prices, queries.battery)
        earned, hours["trade"] = float(profit(schedule, prices)[0]), schedule[0]

    quarters = day_forecast(queries, method, day, minutes=15)
    quarter_starts, quarters = quarters.index, quarters[["forecast"]].reset_index(drop=True)
    quarters["position"] = (quarter_starts - starts[0]) / pd.Timedelta(hours=1)
    quarters["label"] = _labels(quarter_starts)
    return NextDay(day, method, hours, quarters, earned)


def _labels(starts: pd.DatetimeIndex) -> list[str]:
    """Clock times; those that the day has twice also name their zone."""
    twice = starts.tz_localize(None).duplicated(keep=False)
    return [start.strftime("%H:%M %Z" if again else "%H:%M") for start, again in zip(starts, twice, strict=True)]
