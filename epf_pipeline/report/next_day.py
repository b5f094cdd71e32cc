"""The day that the report opens with, and what a reader must know before acting on it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epf_pipeline.evaluation.battery import best_schedule, profit
from epf_pipeline.markets.clock import DAY
from epf_pipeline.report.reader import Reader

_PEAK_HOURS = range(8, 20)
_BANDS = {"q05": 0.05, "q25": 0.25, "q75": 0.75, "q95": 0.95}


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


def next_day(reader: Reader, ranked: list[str]) -> NextDay | None:
    """Tomorrow, else the nearest day that has a forecast; by the default method, else the best that has one."""
    market = reader.market
    candidates = reader.rows(
        """
        SELECT DISTINCT delivery_day, method FROM forecasts WHERE market = $market AND delivery_day = (
            SELECT coalesce(min(delivery_day) FILTER (delivery_day >= $tomorrow), max(delivery_day))
            FROM forecasts WHERE market = $market
        ) ORDER BY method
        """,
        tomorrow=market.clock.tomorrow(),
    )
    if not candidates:
        return None
    day, available = candidates[0]["delivery_day"], [row["method"] for row in candidates]
    method = next(name for name in (market.default_method, *ranked, *available) if name in available)

    def of_the_day(table: str, columns: str) -> pd.DataFrame:
        where = "market = $market AND method = $method AND delivery_day = $day"
        return reader.frame(
            f"SELECT period_start, {columns} FROM {table} WHERE {where} ORDER BY 1", method=method, day=day
        )

    hours, quantiles = of_the_day("forecasts", "forecast, actual"), of_the_day("quantiles", "level, forecast")
    starts = pd.DatetimeIndex(hours.pop("period_start")).tz_convert(market.timezone)
    hours["label"], hours["hour"] = _labels(starts), starts.hour
    hours["until"] = [*hours["label"][1:], "24:00"]
    for name, level in _BANDS.items():
        hours[name] = quantiles.loc[np.isclose(quantiles["level"], level), "forecast"].reset_index(drop=True)
    hours["day_before"] = reader.observed(day - DAY, day - DAY)[0, starts.hour]

    earned, hours["trade"] = None, np.nan
    if reader.battery is not None:
        prices = hours["forecast"].to_numpy()[None]
        schedule = best_schedule(prices, reader.battery)
        earned, hours["trade"] = float(profit(schedule, prices)[0]), schedule[0]

    quarters = of_the_day("quarter_hour_forecasts", "forecast")
    quarter_starts = pd.DatetimeIndex(quarters.pop("period_start")).tz_convert(market.timezone)
    quarters["position"] = (quarter_starts - starts[0]) / pd.Timedelta(hours=1)
    quarters["label"] = _labels(quarter_starts)
    return NextDay(day, method, hours, quarters, earned)


def notices(reader: Reader, shown: NextDay | None) -> list[dict[str, Any]]:
    """Retrains that went wrong on the day shown or later, the shown method's first. Those of one cause are one."""
    return reader.rows(
        """
        SELECT delivery_day, status, note, list(method ORDER BY method <> $method, method) AS methods
        FROM retrains
        WHERE market = $market AND is_current AND status <> 'ok'
            AND (status <> 'skipped' OR method = $default OR $day IS NULL)
            AND delivery_day IN ($day, (SELECT max(delivery_day) FROM retrains WHERE market = $market))
        GROUP BY ALL ORDER BY list_contains(methods, $method) DESC, delivery_day, status, note
        """,
        day=shown.day if shown else None,
        method=shown.method if shown else "",
        default=reader.market.default_method,
    )


def _labels(starts: pd.DatetimeIndex) -> list[str]:
    """Clock times; those that the day has twice also name their zone."""
    twice = starts.tz_localize(None).duplicated(keep=False)
    return [start.strftime("%H:%M %Z" if again else "%H:%M") for start, again in zip(starts, twice, strict=True)]
