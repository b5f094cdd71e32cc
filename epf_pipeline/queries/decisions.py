"""What scenarios and a dispatch are made from, read from the warehouse."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from epf_pipeline.decisions.dispatch import SCENARIOS, alternatives, best_dispatch
from epf_pipeline.decisions.scenarios import Evidence, draw, record_start
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.markets.clock import DAY, now
from epf_pipeline.markets.market import Battery
from epf_pipeline.queries.forecasts import choices, newest_choice
from epf_pipeline.queries.market import MarketQueries
from epf_pipeline.queries.outlook import BANDS, coming_days, forecast_minutes, has_quarter_hours
from epf_pipeline.queries.rivals import with_percentiles
from epf_pipeline.wording import listed


@dataclass(frozen=True)
class DispatchTask:
    """All that a dispatch needs, so that it can be solved with the warehouse closed."""

    prices: pd.Series
    battery: Battery
    minutes: int
    warnings: list[str]
    evidence: Evidence | None
    """Of the first day, where alternatives are wanted."""

    def solved(self, charge: float, count: int | None = None, seconds: float = float("inf")) -> pd.DataFrame:
        """The dispatch, or `count` alternatives for its first day."""
        plan = best_dispatch(self.prices, self.battery, charge, seconds)
        if self.evidence is None or count is None:
            return plan
        return alternatives(plan, draw([self.evidence], SCENARIOS)[0], self.battery, charge, count)


def dispatch_task(
    queries: MarketQueries, day: date | None, days: int | None, from_now: bool = False, with_alternatives: bool = False
) -> DispatchTask:
    """With `day`, the prices expected at its gate. Else those that have cleared, and then the best forecasts."""
    market, battery = queries.market, queries.battery
    if battery is None:
        raise ConfigError(f"{market.name} forecasts {market.target}, and a battery trades at prices. Name another.")
    if from_now and (day or with_alternatives):
        raise ConfigError("A plan from now on cannot also be for one day's auction. Leave out now, or the other.")
    if (choice := newest_choice(queries, day)) is None:
        raise _no_forecast(market.name, day)
    first = market.clock.today() if from_now else choice.delivery_day
    days, minutes = (days or battery.look_ahead_days) + from_now, forecast_minutes(queries, choice)
    made_for = first if day or with_alternatives else None
    periods = coming_days(queries, None, first, days, minutes, made_for)
    cleared = periods["actual"].where(pd.Series(made_for is None, periods.index))
    prices = cleared.fillna(periods["forecast"])[periods.index >= (now() if from_now else periods.index[0])]
    prices = prices[prices.notna().cummin()]
    if prices.empty:
        raise MissingDataError(f"{market.name} has no price or forecast for now. `epf run {market.name}` makes one.")

    used = periods.loc[prices.index]
    # An outlook's first day speaks for its others.
    outlooks = used["choice"][cleared.isna()].dropna().unique()[::-1]
    warnings = list({each.made_for: each.note for each in outlooks if each.note}.values())
    if (last := used["delivery_day"].iloc[-1]) < first + (days - 1) * DAY:
        warnings.append(f"the forecasts end on {last}, and so does the plan. `days_ahead` in epf.toml sets their reach")
    if day is None and not from_now and first < market.clock.tomorrow():
        warnings.append(f"there is no forecast for tomorrow, so the plan starts on {first}")
    if day is None and with_alternatives and not market.auction_is_open(first):
        warnings.append(f"the auction for {first} has closed. Name the next day to prepare its orders")
    known = evidence(queries, choice.method, first, 1, minutes) if with_alternatives else None
    return DispatchTask(prices, battery, minutes, warnings, known)


def joint_evidence(
    markets: Sequence[MarketQueries], day: date | None, days: int, minutes: int, method: str | None = None
) -> tuple[list[Evidence], list[str]]:
    """For `day`, by default the newest up to tomorrow that all have forecast; and what a reader must know of it."""
    methods = {each.market.name: method or each.market.default_method for each in markets}
    if len(methods) < len(markets):
        raise ConfigError("A market is named twice. Name each once.")
    shared = [_forecast_days(each, methods[each.market.name], day) for each in markets]
    if not set.intersection(*shared):
        spans = (f"{name} ({min(own)} to {max(own)})" for name, own in zip(methods, shared, strict=True))
        raise MissingDataError(f"{listed(spans)} have no forecast day in common. Forecast the same days in each.")
    day, found, warnings = max(set.intersection(*shared)), [], []
    for queries, (name, own) in zip(markets, methods.items(), strict=True):
        chosen = choices(queries, day, day + (days - 1) * DAY, own, made_for=day)
        if len(chosen) < days:
            mend = _run(name, day, day, own, days)
            raise MissingDataError(f"{name}'s outlook of {day} has {len(chosen)} of the {days} days. Use {mend}.")
        if minutes < 60 and not has_quarter_hours(queries, chosen[0]):
            raise MissingDataError(f"{name} has no quarter-hour forecast for {day}. Ask for hours.")
        found.append(evidence(queries, own, day, days, minutes))
        warnings += [f"{name}: {each.note}" for each in chosen if each.note]
    return found, list(dict.fromkeys(warnings))


def evidence(queries: MarketQueries, method: str, day: date, days: int, minutes: int) -> Evidence:
    """Days without quarter-hours repeat their hours. Half-hours are stored as pairs of equal quarter-hours."""
    market, first = queries.market, record_start(queries.market, day, days)

    def read(table: str) -> pd.DataFrame:
        query = f"""
            SELECT period_start, days_ahead, forecast, {", ".join(BANDS)}, actual FROM {table}
            WHERE market = $market AND method = $method AND days_ahead <= $days
                AND delivery_day BETWEEN $since AND $until + $days
                AND delivery_day - days_ahead + 1 BETWEEN $since AND $until"""
        return queries.frame(query, method=method, days=days, since=first, until=day).set_index("period_start")

    rows = read("outlook")
    if minutes < 60:
        quarters, keys = read("quarter_hour_outlook"), ["period_start", "days_ahead"]
        covered = pd.MultiIndex.from_frame(quarters.reset_index()[keys])
        hours = rows[~pd.MultiIndex.from_frame(rows.reset_index()[keys]).isin(covered)]
        rows = pd.concat([quarters, *(hours.shift(quarter, freq="15min") for quarter in range(4))])
        rows = rows[rows.index.minute % minutes == 0]
    try:
        found = Evidence.of(market.name, market, rows, day, days, minutes)
    except MissingDataError as error:
        raise MissingDataError(f"{error} Add some with {_run(market.name, first, day, method, days)}.") from None
    if minutes == 60:
        first_day = pd.DataFrame({"forecast": 0.0}, market.clock.periods(day, day))
        found.quantiles.update(with_percentiles(queries, method, first_day).tz_convert(market.timezone))
    return found


def _forecast_days(queries: MarketQueries, method: str, day: date | None) -> set[date]:
    rows = queries.rows(
        """SELECT DISTINCT delivery_day FROM forecasts
        WHERE market = $market AND method = $method AND delivery_day BETWEEN $first AND $last""",
        method=method,
        first=day or date.min,
        last=day or queries.market.clock.tomorrow(),
    )
    if not rows:
        raise _no_forecast(queries.market.name, day, method)
    return {row["delivery_day"] for row in rows}


def _no_forecast(market: str, day: date | None, method: str | None = None) -> MissingDataError:
    which = f" by {method}" * bool(method) + f" for {day}" * bool(day)
    return MissingDataError(f"{market} has no forecast{which}. Make one with {_run(market, day, day, method)}.")


def _run(market: str, first: date | None, last: date | None, method: str | None, days: int = 1) -> str:
    options = {"--start": first, "--end": last, "--methods": method, "--days-ahead": days if days > 1 else None}
    words = [str(word) for option in options.items() if option[1] for word in option]
    return f"`{shlex.join(['epf', 'run', market, *words])}`"
