"""Why a forecast is what it is: the wind, sun and load that it read, against those of the week before."""

import json
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import with_members
from epf_pipeline.reasons import Code, parsed


@dataclass(frozen=True)
class Driver:
    series: str
    unit: str
    mean: float | None
    """Of the delivery day; None if an earlier day had to stand in."""
    last_week: float | None
    issued_at: datetime | None
    """Of the newest issue that was read, on the market's clock; None for values without an issue time."""

    @property
    def change(self) -> str:
        if self.mean is None or self.last_week is None:
            return ""
        # A share means little for a temperature, or for a mean near zero.
        if self.unit.startswith(("°", "K")) or self.last_week <= 0.1 * abs(self.mean):
            return f"{self.mean - self.last_week:+z,.1f}"
        return f"{100 * (self.mean / self.last_week - 1):+z.0f} %"


def drivers(queries: MarketQueries, method: str, day: date) -> list[Driver]:
    """The series that the method or its members read for the delivery day itself, each day as known at its gate."""
    market = queries.market
    retrains = queries.rows(
        """SELECT inputs, reasons FROM retrains
        WHERE market = $market AND delivery_day = $day AND is_current AND method IN $methods""",
        day=day,
        methods=with_members(queries, method, day),
    )
    names = sorted({name for row in retrains for name in json.loads(row["inputs"])})
    if not names:
        return []
    days = days_between(day - 7 * DAY, day)
    rows = queries.rows(
        """
        WITH gates AS (SELECT unnest($days) AS delivery_day, unnest($gates) AS gate), known AS (
            SELECT series, delivery_day, period_start, value, issued_at
            FROM (FROM observation_issues UNION ALL FROM weather) JOIN gates USING (delivery_day)
            WHERE market = $market AND issued_at < gate AND delivery_day BETWEEN $first AND $day
            UNION ALL
            SELECT series, delivery_day, period_start, value, NULL FROM observations
            WHERE market = $market AND issued_at IS NULL AND delivery_day BETWEEN $first AND $day
                AND (delivery_day < $day OR list_contains($same_day, series))
        )
        SELECT series, avg(value) FILTER (delivery_day = $day) AS mean,
            avg(value) FILTER (delivery_day < $day) AS last_week,
            max(issued_at) FILTER (delivery_day = $day) AS issued_at
        FROM (
            FROM known WHERE series IN $names AND value IS NOT NULL
            QUALIFY 1 = row_number() OVER (PARTITION BY series, period_start ORDER BY issued_at DESC NULLS LAST)
        )
        GROUP BY series ORDER BY series
        """,
        days=days,
        gates=[market.gate(each) for each in days],
        first=days[0],
        day=day,
        names=names,
        same_day=[name for name in names if market.spec(name).lag == 0] or [""],
    )
    reasons = [each for retrain in retrains for each in parsed(retrain["reasons"]) if each.code is Code.IMPLAUSIBLE]
    set_aside = {each.fields["series"] for each in reasons if each.fields["day"] == str(day)}
    for row in rows:
        if row["series"] in set_aside:
            row["mean"] = row["issued_at"] = None
        row["issued_at"] = row["issued_at"] and row["issued_at"].astimezone(ZoneInfo(market.timezone))
    read_that_day = [row for row in rows if row["mean"] is not None or market.spec(row["series"]).lag == 0]
    return [Driver(unit=market.spec(row["series"]).unit, **row) for row in read_that_day]
