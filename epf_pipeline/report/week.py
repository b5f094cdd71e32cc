"""The week that the report opens with: cleared prices, then the forecast in its bands."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.series import MOST_DAYS_AHEAD
from epf_pipeline.queries.cheapest import stretch_means
from epf_pipeline.queries.door_prices import DoorPrices
from epf_pipeline.queries.forecasts import Choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import BANDS, blocks, coming_days, forecast_minutes, outlook_note
from epf_pipeline.wording import never_a_formula

STRETCH = timedelta(hours=3)
"""About what it takes to charge a car or a battery."""
_LOWEST_AND_HIGHEST = (1, -1)


@dataclass(frozen=True)
class Stretch:
    start: pd.Timestamp
    mean: float
    forecast_share: float

    @property
    def end(self) -> pd.Timestamp:
        return self.start + STRETCH


@dataclass(frozen=True)
class Week:
    periods: pd.DataFrame
    """As `coming_prices` gives them; at the door if the market has a tariff."""
    days: list[dict[str, Any]]
    """For each day: its mean, whether that is cleared, its days ahead, its baseload interval, and its stretches."""
    stretches: list[list[Stretch]]
    """The cheapest that are to come, and the dearest. When the first of a list has begun, the next is the best left."""
    scale: float
    """What one per MWh of the wholesale price adds to these prices."""
    note: str | None

    def chart(self) -> dict[str, Any]:
        starts, ahead = self.periods.index, self.periods["actual"].isna()
        shown = (
            self.periods[["forecast", "q05", "q25", "q75", "q95"]]
            .where(ahead, axis=0)
            .assign(actual=self.periods["actual"])
        )
        return shown.round(4).to_dict("list") | {
            "start": starts[0].timestamp(),
            "step": (starts[1] - starts[0]).total_seconds(),
            "label": list(starts.strftime("%a %d %b, %H:%M")),
            "days": [
                {
                    "start": starts.get_loc(rows.index[0]),
                    "end": starts.get_loc(rows.index[-1]) + 1,
                    "name": f"{day:%a} {day.day}",
                }
                for day, rows in self.periods.groupby("delivery_day")
            ],
        }


def coming_prices(queries: MarketQueries, first: Choice) -> pd.DataFrame:
    """As `coming_days`, on the local clock, from the day before the first to the end of the outlook."""
    minutes = forecast_minutes(queries, first)
    periods = coming_days(queries, None, first.delivery_day - DAY, MOST_DAYS_AHEAD + 2, minutes)
    last = periods.dropna(subset="forecast")["delivery_day"].iloc[-1]
    return periods[periods["delivery_day"] <= last].tz_convert(queries.market.local_clock.timezone)


def as_csv(periods: pd.DataFrame, unit: str, door: DoorPrices | None) -> str:
    """`value` is the cleared price where there is one, and else the forecast."""
    table = periods[["forecast", *BANDS]].assign(stale=periods["stale"] & periods["actual"].isna())
    table.insert(0, "value", _prices(periods))
    table.insert(1, "known", periods["actual"].notna())
    table["unit"] = never_a_formula(unit)
    if door:
        table[f"{door.currency.lower()}_per_kwh"] = _prices(_at_the_door(periods, door))
    table.index = pd.Index([start.isoformat() for start in table.index], name="start")
    return table.dropna(subset="value").round(5).to_csv(lineterminator="\n")


def week(queries: MarketQueries, day: date, wholesale: pd.DataFrame, door: DoorPrices | None) -> Week | None:
    """None unless there is an outlook beyond `day`. After the auction, that is one day further than before."""
    last = wholesale["delivery_day"].iloc[-1]
    if last <= day:
        return None
    periods, scale = (_at_the_door(wholesale, door), door.scale) if door else (wholesale, 1.0)
    bands = {row["delivery_day"]: row for row in blocks(queries, periods) if row["block"] == "baseload"}
    days = []
    for each, rows in periods[periods["delivery_day"] >= day].groupby("delivery_day"):
        cleared, mean = bool(rows["actual"].notna().all()), _prices(rows).mean()
        band = None if cleared else bands.get(each)
        fees = mean - scale * _prices(wholesale.loc[rows.index]).mean()
        days.append(
            {
                "day": each,
                "end": queries.market.clock.instant(each + DAY),
                "mean": mean,
                "cleared": cleared,
                "days_ahead": None if cleared else rows["days_ahead"].iloc[0],
                "band": band and {end: fees + scale * band[end] for end in ("q10", "q90")},
                "negative_chance": None if cleared else rows["negative_chance"].max(),
                "stretches": [found for sign in _LOWEST_AND_HIGHEST for found in _best_left(rows, sign)[:1]],
            }
        )
    stretches = [_best_left(periods[periods.index >= now()], sign) for sign in _LOWEST_AND_HIGHEST]
    return Week(periods, days, stretches, scale, outlook_note(queries, periods["choice"].iloc[-1]))


def _prices(periods: pd.DataFrame) -> pd.Series:
    return periods["actual"].fillna(periods["forecast"])


def _at_the_door(periods: pd.DataFrame, door: DoorPrices) -> pd.DataFrame:
    columns, minutes = ["actual", "forecast", *BANDS], (periods.index[1] - periods.index[0]) // timedelta(minutes=1)
    converted = door.of(periods[columns].to_numpy(), periods.index, minutes)
    return periods.assign(**dict(zip(columns, converted.T, strict=True)))


def _best_left(periods: pd.DataFrame, sign: int) -> list[Stretch]:
    """The stretches that no later one beats, in order of time. So the first is the best of all."""
    if len(periods) < 2:
        return []
    count = STRETCH // (periods.index[1] - periods.index[0])
    means = stretch_means(_prices(periods).to_numpy(), count)
    shares = stretch_means(periods["actual"].isna().to_numpy(float), count)
    unbeaten = sign * means == np.fmin.accumulate(sign * means[::-1])[::-1]
    return [Stretch(periods.index[at], float(means[at]), float(shares[at])) for at in np.flatnonzero(unbeaten)]
