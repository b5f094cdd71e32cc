"""The next delivery day in detail."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.interface import PEAK_HOURS
from epf_pipeline.queries.forecasts import Choice, newest_choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import blocks, coming_days, has_quarter_hours


@dataclass(frozen=True)
class NextDay:
    choice: Choice
    hours: pd.DataFrame
    """A row per real hour: label, until, hour, forecast, actual, day_before, trade and the bands; NaN if unknown."""
    quarter_hours: pd.DataFrame
    """The same for each quarter-hour; empty if there are none."""
    battery_profit: float | None
    """What the schedule in `traded` earns if the forecast comes true."""
    blocks: dict[str, dict[str, Any]]
    """The intervals of `baseload` and `peak`, where the method has them."""

    @property
    def day(self) -> date:
        return self.choice.delivery_day

    @property
    def method(self) -> str:
        return self.choice.method

    @property
    def traded(self) -> pd.DataFrame:
        """The periods in which the market clears."""
        return self.quarter_hours if len(self.quarter_hours) else self.hours

    @property
    def peak(self) -> float:
        return float(self.hours.loc[self.hours["hour"].isin(range(24)[PEAK_HOURS]), "forecast"].mean())

    @property
    def extremes(self) -> tuple[pd.Series, pd.Series]:
        """The cheapest and the dearest hour."""
        return self.hours.loc[self.hours["forecast"].idxmin()], self.hours.loc[self.hours["forecast"].idxmax()]

    def spans(self, side: int) -> str:
        """The periods in which the battery sells (1) or buys (-1), neighbours joined."""
        chosen = self.traded[self.traded["trade"] * side > 1e-6]
        runs = chosen.groupby(chosen.index - np.arange(len(chosen)))
        return ", ".join(f"{run['label'].iloc[0]}\N{EN DASH}{run['until'].iloc[-1]}" for _, run in runs)

    def chart(self) -> dict[str, Any]:
        return {"periods": self.traded.to_dict("list"), "per_hour": len(self.traded) // len(self.hours)}


def next_day(queries: MarketQueries) -> NextDay | None:
    """Tomorrow, else the newest day that has a forecast."""
    if (choice := newest_choice(queries)) is None:
        return None
    both = coming_days(queries, None, choice.delivery_day - DAY, 2)
    hours, bands = (
        _periods(both, choice.delivery_day),
        blocks(queries, both[both["delivery_day"] == choice.delivery_day]),
    )
    quarters = hours.iloc[:0]
    if has_quarter_hours(queries, choice):
        quarters = _periods(coming_days(queries, None, choice.delivery_day - DAY, 2, 15), choice.delivery_day)

    earned, (traded, minutes) = None, (quarters, 15) if len(quarters) else (hours, 60)
    if queries.battery is not None:
        prices = traded["forecast"].to_numpy()[None]
        schedule = best_schedule(prices, queries.battery, minutes)
        earned, traded["trade"] = float(profit(schedule, prices)[0]), schedule[0]
        hours["trade"] = schedule.reshape(len(hours), -1).sum(axis=1)
    return NextDay(choice, hours, quarters, earned, {row["block"]: row for row in bands})


def _periods(both: pd.DataFrame, day: date) -> pd.DataFrame:
    """`both` holds the day and the one before it."""
    both["clock"] = both.index.strftime("%H:%M")
    before, periods = (both[both["delivery_day"] == each] for each in (day - DAY, day))
    labels = _labels(periods.index)
    return (
        periods.assign(
            label=labels,
            until=[*labels[1:], "24:00"],
            hour=periods.index.hour,
            day_before=before.groupby("clock")["actual"].mean().reindex(periods["clock"]).to_numpy(),
            trade=np.nan,
        )
        .drop(columns=["delivery_day", "clock", "choice", "method"])
        .reset_index(drop=True)
    )


def _labels(starts: pd.DatetimeIndex) -> list[str]:
    """Clock times; those that the day has twice also name their zone."""
    twice = starts.tz_localize(None).duplicated(keep=False)
    return [start.strftime("%H:%M %Z" if again else "%H:%M") for start, again in zip(starts, twice, strict=True)]
