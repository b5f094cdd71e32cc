"""Forecasts, backtests and scores for pandas data, without a lake or Dagster. See docs/python.md."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epf_pipeline.decisions.dispatch import best_dispatch
from epf_pipeline.decisions.scenarios import Evidence, check_draw, draw, record_start
from epf_pipeline.engine import backtest as backtests
from epf_pipeline.engine.api_frame import Wanted, lead_frame
from epf_pipeline.errors import ConfigError, EpfError, MissingDataError, suggestion
from epf_pipeline.evaluation.comparison import Comparison, Loss
from epf_pipeline.evaluation.frames import compare_frames, score_frame
from epf_pipeline.features.build import build_features
from epf_pipeline.features.frames import (
    ID,
    TARGET,
    TIME,
    by_id,
    checked_index,
    is_long,
    issue_rows,
    period_series,
)
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, OFF_THE_AUCTION_CLOCK, is_a_place, zone_name
from epf_pipeline.markets.config import build_market, validated
from epf_pipeline.markets.market import Battery, Market
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.methods.custom.estimator import estimator_method
from epf_pipeline.methods.interface import BAND_LEVELS, QUANTILE_LEVELS, Method
from epf_pipeline.methods.registry import Registry, with_parameters

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_QUANTILES = (0.05, 0.25, 0.75, 0.95)
_BATTERY = Battery()


def forecast(
    data: pd.Series | pd.DataFrame,
    day: date | str | None = None,
    *,
    method: Any = "ensemble",
    parameters: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] = _QUANTILES,
    market: str | None = None,
    days_ahead: int = 1,
    minutes: int = 60,
    issues: pd.DataFrame | None = None,
    negative_chance: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """One delivery day, from what was known at its auction; by default the day after the last complete one.

    `data` is indexed by the zone-aware start of each hour, half-hour or quarter-hour: prices, or a frame with a
    `price` column and any inputs. A long frame with `unique_id`, `ds` and `y` gives a long result. `issues` holds
    inputs that were forecast again and again, with a column `issued_at`. `method` is a name from `epf methods`, a
    `Method` or a scikit-learn regressor. `market` names a preset; `settings` are those of a market in `epf.toml`,
    such as `timezone`, `holidays`, `target` and `series`.

    Returns the day's periods of `minutes` on the market's clock, with `forecast` and, where the method has them, a
    column for each of `quantiles`, named `q05` and so on. With `days_ahead` above 1, the days after it follow.
    """
    chosen, wanted = _method(method, parameters), Wanted(minutes, quantiles, negative_chance)

    def of(prepared: _Prepared) -> pd.DataFrame:
        first = prepared.next_day if day is None else _day(day, "day")
        _warn_of_unread_values(prepared, first)
        # An object of the user's can behave differently next time under the same name and parameters.
        return _forecasts(chosen, prepared, first, first, wanted, recall=isinstance(method, str))

    return _for_each_series(of, data, issues, market, settings | {"days_ahead": days_ahead})


def backtest(
    data: pd.Series | pd.DataFrame,
    start: date | str,
    end: date | str | None = None,
    *,
    method: Any = "ensemble",
    parameters: Mapping[str, Any] | None = None,
    quantiles: Sequence[float] = _QUANTILES,
    market: str | None = None,
    days_ahead: int = 1,
    minutes: int = 60,
    issues: pd.DataFrame | None = None,
    negative_chance: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Each day from `start` to `end`, both included, as `forecast` gives it; by default to the last complete day.

    Beside the forecast's columns are `delivery_day`, `actual` and `reference` (the `naive_week` forecast).
    A day that has too little history is NaN. With `days_ahead` above 1, a period occurs once for each number of days.
    """
    chosen, wanted = _method(method, parameters), Wanted(minutes, quantiles, negative_chance)

    def of(prepared: _Prepared) -> pd.DataFrame:
        clock, table = prepared.market.clock, prepared.table
        first, last = _day(start, "start"), table.last_known_day if end is None else _day(end, "end")
        if first > last:
            raise ConfigError(
                f"start is {first}, after {'the data ends on' if end is None else 'end,'} {last}. Move it back."
            )
        result = _forecasts(chosen, prepared, first, last, wanted)
        result.insert(0, "delivery_day", clock.wall_times(result.index).normalize())
        result.insert(2, "actual", prepared.actual(result.index, minutes))
        last_week = backtests.backtest(Registry()["naive_week"], table, first, last, days_ahead=days_ahead)
        return result.assign(reference=_frame(last_week, prepared.market, Wanted(minutes, ()))["forecast"].to_numpy())

    return _for_each_series(of, data, issues, market, settings | {"days_ahead": days_ahead})


def scenarios(
    data: pd.Series | pd.DataFrame,
    day: date | str | None = None,
    count: int = 200,
    seed: int = 0,
    *,
    method: Any = "ensemble",
    parameters: Mapping[str, Any] | None = None,
    market: str | None = None,
    days_ahead: int = 1,
    minutes: int = 60,
    issues: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Equally likely price paths: a row for each period of `forecast`, and a column for each scenario, from 0.

    A row follows that forecast's quantiles. The series of a long frame get joint paths, in a long result.
    """
    check_draw(count, seed)
    chosen, bands = _method(method, parameters), Wanted(minutes, BAND_LEVELS)
    series = _by_series(lambda prepared: prepared, data, issues, market, settings | {"days_ahead": days_ahead})
    first = min(each.next_day for each in series.values()) if day is None else _day(day, "day")
    if day is None and any(each.table.first_day >= first for each in series.values()):
        raise MissingDataError(f"The series have no days in common: one ends before {first}. Give them the same days.")

    def evidence(name: Any, prepared: _Prepared) -> Evidence:
        own, table = prepared.market, prepared.table
        start = min(first, max(table.first_day, record_start(own, first, days_ahead)))
        run = backtests.backtest(chosen, table, start, first, days_ahead=days_ahead, recall=isinstance(method, str))
        past, today = backtests.Backtest(start, run.outcomes[:-1]), backtests.Backtest(first, run.outcomes[-1:])
        _check_outcomes(today, table)
        frames = [_frame(today, own, Wanted(60, QUANTILE_LEVELS) if minutes == 60 else bands)]
        rows = pd.concat(frames + ([_frame(past, own, bands)] if past.outcomes else []))
        rows = rows.assign(days_ahead=rows.get("days_ahead", 1), actual=prepared.actual(rows.index, minutes))
        return Evidence.of(own.name if name is None else str(name), own, rows, first, days_ahead, minutes)

    paths = dict(zip(series, draw([evidence(*each) for each in series.items()], count, seed), strict=True))
    return _long(paths) if is_long(data) else paths[None]


def dispatch(prices: pd.Series, battery: Battery, charge: float = 0) -> pd.DataFrame:
    """The most profitable schedule: `mw`, which is positive when selling, and `charge_mwh` at each period's end.

    `charge` is the share of the capacity that is full at the start. What is left at the end is worth nothing.
    `cycles_per_day` limits the sales of each day on the index's clock.
    """
    if not isinstance(battery, Battery):
        raise ConfigError(f"battery is {battery!r}. Give a Battery, such as Battery(capacity_mwh=4).")
    return best_dispatch(prices, battery, charge).drop(columns="price")


def score(
    result: pd.DataFrame, *, battery: Battery | None = _BATTERY, market: str | None = None, timezone: str | None = None
) -> pd.Series | pd.DataFrame:
    """The scores of a backtest, of a part of one, or of any frame of periods with `forecast` and `actual` columns.

    Days are those of `timezone` or `market`, else of the column `delivery_day`, else of the index's own clock.
    Quantile columns add `pinball`, over those levels, and the coverage of each central interval. A result with
    several values of `days_ahead` or `unique_id` gives a row of scores for each.
    """
    return score_frame(result, _battery(battery), _timezone(market, timezone))


def compare(
    first: pd.DataFrame | Mapping[str, pd.DataFrame],
    second: pd.DataFrame | None = None,
    *others: pd.DataFrame,
    names: Sequence[str] | None = None,
    loss: Loss = "absolute",
    battery: Battery | None = _BATTERY,
    days_ahead: int | None = None,
    market: str | None = None,
    timezone: str | None = None,
) -> Comparison:
    """Scores and significance tests of backtests, on the periods that all share; by default one day ahead.

    Give two or more, or a dict of them by name. `loss` is "absolute", "squared" or "pinball". Days are as in `score`.
    """
    results = [first] if second is None else [first, second, *others]
    if isinstance(first, Mapping) and second is None:
        results, names = list(first.values()), list(first) if names is None else names
    if len(results) < 2:
        raise ConfigError("A comparison needs two backtests or more, as in compare(a, b) or compare({'a': a, 'b': b}).")
    if names is None:
        names = ["first", "second", "third", *(f"forecast {n}" for n in range(4, len(results) + 1))][: len(results)]
    if isinstance(names, str) or len(names) != len(results):
        raise ConfigError(f"names is {names!r}. Give a name for each of the {len(results)} backtests.")
    return compare_frames(results, list(names), _battery(battery), days_ahead, loss, _timezone(market, timezone))


@dataclass(frozen=True)
class _Prepared:
    market: Market
    table: FeatureTable
    hours: pd.Series
    quarter_hours: pd.Series | None
    inputs: Mapping[str, pd.Series]

    @property
    def next_day(self) -> date:
        return self.table.last_known_day + self.table.target.lag * DAY

    def actual(self, periods: pd.DatetimeIndex, minutes: int) -> Any:
        """Where the data has hours only, each part of an hour has the hour's value."""
        past_the_hour = pd.to_timedelta(periods.minute, unit="min")
        of_the_hour = self.hours.reindex(periods - past_the_hour).to_numpy()
        if minutes == 60 or self.quarter_hours is None:
            return of_the_hour
        parts = [self.quarter_hours.reindex(periods + pd.Timedelta(minutes=m)) for m in range(0, minutes, 15)]
        own = np.mean([part.to_numpy() for part in parts], axis=0)
        return np.where(np.isnan(own), of_the_hour, own)


def _for_each_series(
    work: Callable[[_Prepared], pd.DataFrame], data: Any, issues: Any, market: str | None, settings: dict[str, Any]
) -> pd.DataFrame:
    results = _by_series(work, data, issues, market, settings)
    return _long(results) if is_long(data) else results[None]


def _by_series(
    work: Callable[[_Prepared], Result], data: Any, issues: Any, market: str | None, settings: dict[str, Any]
) -> dict[Any, Result]:
    """By `unique_id`; without one, under None."""
    if not is_long(data):
        return {None: work(_prepared(data, issues, market, settings))}
    issued = by_id(issues, "issues") if is_long(issues) else {None: issues}
    target, results = settings.get("target", "price"), {}
    for name, rows in by_id(data).items():
        rows = rows if target in rows else rows.rename(columns={TARGET: target})
        try:
            results[name] = work(_prepared(rows, issued.get(name, issued.get(None)), market, settings))
        except EpfError as error:
            raise error if name is None else type(error)(f"{ID} {name!r}: {error}") from None
    return results


def _long(results: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    frames = []
    for name, result in results.items():
        result = result.rename_axis(TIME).reset_index()
        frames.append(result if name is None else result.assign(**{ID: name})[[ID, *result.columns]])
    return pd.concat(frames, ignore_index=True)


def _prepared(data: Any, issues: Any, name: str | None, settings: dict[str, Any]) -> _Prepared:
    index = checked_index(data)
    _check_preset(name)
    defaults = {} if name else {"timezone": settings.get("timezone") or _clock_of(index), "first_day": date.min}
    market = build_market(name or "data", defaults | settings, "the market's settings")
    if name is None and market.timezone in OFF_THE_AUCTION_CLOCK and market.spec(market.target).lag == 1:
        log.warning(
            "Days are taken on the clock of %s, but its day-ahead auction follows Central European time, so an hour "
            "would be read before it is known. Name the market, such as market=%r.",
            *(market.timezone, OFF_THE_AUCTION_CLOCK[market.timezone]),
        )
    hourly, quarters = period_series(data, market)
    if quarters is not None and market.quarter_hours_from is None:
        changed = market.clock.delivery_days(quarters.index[:1])[0].item()
        market = market.model_copy(update={"quarter_hours_from": changed + DAY})
    dated = None if issues is None else issue_rows(issues, market)
    declared = {*KNOWN_SERIES, *market.series, market.target, *(() if dated is None else dated["series"].unique())}
    for column in sorted(hourly.keys() - declared):
        log.warning(
            "It is not known when '%s' is published, so it is read two days late.%s Declare it with series={%r: %r}.",
            *(column, suggestion(column, KNOWN_SERIES), column, {"lag": 2}),
        )
    table = build_features(market, hourly, quarters, dated)
    if not table.target.real.any():
        raise MissingDataError(f"No day of '{market.target}' has all its hours in {market.timezone}. Give whole days.")
    return _Prepared(market, table, hourly[market.target], quarters, hourly)


def _check_preset(name: str | None) -> None:
    if name is not None and name not in PRESETS:
        raise ConfigError(
            f"There is no preset '{name}'.{suggestion(str(name), PRESETS)} `epf markets` lists them. "
            "For another market give timezone= instead."
        )


def _timezone(market: str | None, timezone: str | None) -> str | None:
    _check_preset(market)
    if timezone is None:
        return market and build_market(market, {}).timezone
    return build_market("data", {"timezone": timezone, "first_day": date.min}, "the market's settings").timezone


def _clock_of(index: pd.DatetimeIndex) -> str:
    """Data is often kept in UTC, whose days are not the auction's. Taking them would shift every cut-off."""
    zone = zone_name(index.tz)
    if not is_a_place(zone):
        raise ConfigError(
            f"The index is in {zone}, which does not say when a delivery day starts. "
            "Name the auction's clock, as in market='de_lu' or timezone='Europe/Berlin'."
        )
    return zone


def _day(value: Any, name: str) -> date:
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if isinstance(value, date) else date.fromisoformat(str(value))
    except ValueError:
        raise ConfigError(f"{name} is {value!r}. Give a date, or text as YYYY-MM-DD.") from None


def _method(method: Any, parameters: Mapping[str, Any] | None) -> Method:
    if isinstance(method, str):
        method = Registry()[method]
    elif hasattr(method, "get_params"):
        method = validated(estimator_method(method), {}, "method")
    if not isinstance(method, Method):
        raise ConfigError(f"method is {method!r}. Give a name, an instance of a Method, or a scikit-learn regressor.")
    return with_parameters(method, parameters) if parameters else method


def _battery(battery: Any) -> Battery | None:
    if battery is not None and not isinstance(battery, Battery):
        raise ConfigError(f"battery is {battery!r}. Give a Battery, such as Battery(capacity_mwh=4), or None.")
    return battery


def _forecasts(
    method: Method, prepared: _Prepared, first: date, last: date, wanted: Wanted, recall: bool = False
) -> pd.DataFrame:
    market, table = prepared.market, prepared.table
    run = backtests.backtest(method, table, first, last, days_ahead=market.outlook_days, recall=recall)
    _check_outcomes(run, table)
    return _frame(run, market, wanted)


def _warn_of_unread_values(prepared: _Prepared, day: date) -> None:
    """Someone who edits tomorrow's wind and gets the same forecast should learn why."""
    hours = prepared.market.clock.periods(day, day)
    for name, series in prepared.table.inputs.items() if day >= prepared.next_day else ():
        given = name in prepared.inputs and prepared.inputs[name].reindex(hours).notna().any()
        if given and series.lag:
            log.warning(
                "No method reads the values of '%s' for %s: its lag is %d. If they are known at the auction, "
                "give series={%r: %r}.",
                *(name, day, series.lag, name, {"lag": 0}),
            )


def _check_outcomes(run: backtests.Backtest, table: FeatureTable) -> None:
    last = run.outcomes[-1].plan.day
    if not any(outcome.forecast for outcome in run.outcomes):
        raise MissingDataError(
            f"No forecast for {last}: {run.outcomes[-1].note}. "
            f"The data runs from {table.first_day} to {table.last_known_day}: add to it, or choose another day."
        )
    for status, what in (("skipped", "no forecast"), ("fallback", "a forecast made with stand-ins")):
        if hit := [outcome for outcome in run.outcomes if outcome.status == status]:
            others = f" (and {len(hit) - 1} more days)" if hit[1:] else ""
            log.warning("%s%s has %s: %s.", hit[0].plan.day, others, what, hit[0].note)
    if note := run.outcomes[-1].outlook_note:
        log.warning("The outlook of %s: %s.", last, note)


def _frame(run: backtests.Backtest, market: Market, wanted: Wanted) -> pd.DataFrame:
    leads = {days: lead_frame(run, market.clock, days, wanted) for days in range(1, market.outlook_days + 1)}
    frames = [frame.assign(days_ahead=days) if len(leads) > 1 else frame for days, frame in leads.items()]
    return pd.concat(frames).tz_convert(market.timezone)
