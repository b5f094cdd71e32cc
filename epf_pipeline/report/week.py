"""The week that the report opens with: cleared prices, then the forecast in its bands."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.forecasts import Choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import blocks, coming_days, extreme_stretches, has_quarter_hours, outlook_note

STRETCH = timedelta(hours=3)
"""About what it takes to charge a car or a battery."""


@dataclass(frozen=True)
class Stretch:
    start: pd.Timestamp
    mean: float

    @property
    def end(self) -> pd.Timestamp:
        return self.start + STRETCH


@dataclass(frozen=True)
class Week:
    periods: pd.DataFrame
    """As `coming_days` gives them, from the day before the forecast on."""
    days: list[dict[str, Any]]
    """For each day: its mean, whether that is cleared, its days ahead, its baseload interval, and its stretches."""
    stretches: list[Stretch]
    """The cheapest and the dearest from the forecast's first day on."""
    note: str | None

    def chart(self) -> dict[str, Any]:
        starts, ahead = self.periods.index, self.periods["actual"].isna()
        shown = (
            self.periods[["forecast", "q05", "q25", "q75", "q95"]]
            .where(ahead, axis=0)
            .assign(actual=self.periods["actual"])
        )
        length = STRETCH // (starts[1] - starts[0])
        return shown.round(3).to_dict("list") | {
            "label": list(starts.strftime("%a %d %b, %H:%M")),
            "days": [
                {
                    "start": starts.get_loc(rows.index[0]),
                    "end": starts.get_loc(rows.index[-1]) + 1,
                    "name": f"{day:%a} {day.day}",
                }
                for day, rows in self.periods.groupby("delivery_day")
            ],
            "stretches": [[starts.get_loc(each.start), starts.get_loc(each.start) + length] for each in self.stretches],
        }


def week(queries: MarketQueries, first: Choice) -> Week | None:
    """None unless there is an outlook beyond the first day. After the auction, it goes one day further than before."""
    day, minutes = first.delivery_day, 15 if has_quarter_hours(queries, first) else 60
    periods = coming_days(queries, None, day - DAY, MOST_DAYS_AHEAD + 2, minutes)
    forecast = periods.dropna(subset="forecast")
    last = forecast["delivery_day"].iloc[-1]
    if last <= day:
        return None
    periods = periods[periods["delivery_day"] <= last]
    prices, length = periods["actual"].fillna(periods["forecast"]), STRETCH // timedelta(minutes=minutes)
    bands = {row["delivery_day"]: row for row in blocks(queries, periods) if row["block"] == "baseload"}
    days = []
    for each, rows in periods[periods["delivery_day"] >= day].groupby("delivery_day"):
        cleared = bool(rows["actual"].notna().all())
        days.append(
            {
                "day": each,
                "mean": prices[rows.index].mean(),
                "cleared": cleared,
                "days_ahead": None if cleared else rows["days_ahead"].iloc[0],
                "band": None if cleared else bands.get(each),
                "negative_chance": None if cleared else rows["negative_chance"].max(),
                "stretches": [Stretch(*found) for found in extreme_stretches(prices[rows.index], length)],
            }
        )
    stretches = [Stretch(*found) for found in extreme_stretches(prices[periods["delivery_day"] >= day], length)]
    return Week(periods, days, stretches, outlook_note(queries, forecast["choice"].iloc[-1]))
