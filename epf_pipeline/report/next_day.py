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
from epf_pipeline.queries.outlook import blocks, coming_days, forecast_minutes


@dataclass(frozen=True)
class NextDay:
    choice: Choice
    hours: pd.DataFrame
    """A row per real hour: label, until, weekday, hour, forecast, actual, day_before, trade and the bands.

    What is unknown is NaN. The labels are on the local clock, and `hour` on the auction's.
    """
    quarter_hours: pd.DataFrame
    """The same for each quarter-hour or half-hour; empty if there are none."""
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
    def cleared(self) -> bool:
        return bool(self.hours["actual"].notna().all())

    @property
    def column(self) -> str:
        """The one that holds the day's best values."""
        return "actual" if self.cleared else "forecast"

    @property
    def peak(self) -> pd.DataFrame:
        return self.hours[self.hours["hour"].isin(range(24)[PEAK_HOURS])]

    @property
    def extremes(self) -> tuple[pd.Series, pd.Series]:
        """The cheapest and the dearest hour."""
        return self.hours.loc[self.hours[self.column].idxmin()], self.hours.loc[self.hours[self.column].idxmax()]

    def spans(self, side: int) -> str:
        """The periods in which the battery sells (1) or buys (-1), neighbours joined."""
        chosen = self.traded[self.traded["trade"] * side > 1e-6]
        runs = chosen.groupby(chosen.index - np.arange(len(chosen)))
        return ", ".join(f"{run['label'].iloc[0]}\N{EN DASH}{run['until'].iloc[-1]}" for _, run in runs)

    def chart(self) -> dict[str, Any]:
        return {
            "periods": self.traded.drop(columns="choice").to_dict("list"),
            "per_hour": len(self.traded) // len(self.hours),
        }


def next_day(queries: MarketQueries) -> NextDay | None:
    """Tomorrow, else the newest day that has a forecast."""
    if (choice := newest_choice(queries)) is None:
        return None
    day, minutes = choice.delivery_day, forecast_minutes(queries, choice)
    hours = _periods(queries, day, 60)
    quarters = _periods(queries, day, minutes) if minutes < 60 else hours.iloc[:0]

    earned, traded = None, quarters if len(quarters) else hours
    if queries.battery is not None:
        prices = traded["forecast"].to_numpy()[None]
        schedule = best_schedule(prices, queries.battery, minutes)
        earned, traded["trade"] = float(profit(schedule, prices, queries.battery)[0]), schedule[0]
        hours["trade"] = schedule.reshape(len(hours), -1).sum(axis=1)
    return NextDay(choice, hours, quarters, earned, {row["block"]: row for row in blocks(queries, hours)})


def _periods(queries: MarketQueries, day: date, minutes: int) -> pd.DataFrame:
    both = coming_days(queries, None, day - DAY, 2, minutes)
    both["clock"] = both.index.strftime("%H:%M")
    before, periods = (both[both["delivery_day"] == each] for each in (day - DAY, day))
    edges = pd.date_range(periods.index[0], periods=len(periods) + 1, freq=f"{minutes}min")
    edges = edges.tz_convert(queries.market.local_clock.timezone)
    labels = _labels(edges)
    return (
        periods.assign(
            label=labels[:-1],
            until=["24:00" if label == "00:00" else label for label in labels[1:]],
            weekday=edges[:-1].strftime("%A"),
            hour=periods.index.hour,
            day_before=before.groupby("clock")["actual"].mean().reindex(periods["clock"]).to_numpy(),
            trade=np.nan,
        )
        .drop(columns=["delivery_day", "clock", "method"])
        .reset_index(drop=True)
    )


def _labels(starts: pd.DatetimeIndex) -> list[str]:
    """Clock times; those that the day has twice also name their zone."""
    twice = starts.tz_localize(None).duplicated(keep=False)
    return [start.strftime("%H:%M %Z" if again else "%H:%M") for start, again in zip(starts, twice, strict=True)]
