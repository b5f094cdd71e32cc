"""What moved a forecast, and what it would be with other inputs. The method is asked again, with one thing changed."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.calls import described
from epf_pipeline.engine.outlook import later_days
from epf_pipeline.engine.parts import checked, in_half_hours
from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.features.history import History
from epf_pipeline.markets.clock import are_half_hours
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.wording import quoted

Edit = Callable[[History], History]

CALENDAR, RECENT_PRICES, REMAINDER = "kind of day", "recent prices", "remainder"
AGAINST = {"day_before": "the day before", "yesterdays_forecast": "yesterday's forecast"}


@dataclass(frozen=True)
class Forecaster:
    """A method as it stood at one gate closure, with its members."""

    method: Method
    history: History
    model_for: Callable[[History], Any]
    """The fitted model, had it been given that history."""
    members: Mapping[str, "Forecaster"]

    def days(self, edits: Sequence[Edit] = (), outlook: bool = False) -> list[Forecast]:
        """The delivery day after the edits, which reach the members too; with `outlook`, also the later days."""
        history = reduce(lambda edited, edit: edit(edited), edits, self.history)
        for name, member in self.members.items():
            first, *later = (day.hourly for day in member.days(edits, outlook))
            history = replace(history, members=_with_newest(history.members, name, first))
            if history.later is not None and len(later) == len(history.later):
                members = _with_newest(history.later.members, name, np.array(later))
                history = replace(history, later=replace(history.later, members=members))
        alone = replace(history, later=None)
        try:
            model = self.model_for(alone)
            day = checked(self.method.predict(model, alone))
        except Exception as error:  # a user's own method can raise anything
            raise EpfError(f"{type(self.method).__name__} fails on {history.day}: {described(error)}") from error
        days = [day, *(later_days(self.method, model, history, day)[0] if outlook and history.later else ())]
        halves = history.quarter_hours is not None and are_half_hours(history.quarter_hours)
        return list(map(in_half_hours, days)) if halves else days

    @property
    def lags(self) -> dict[str, int]:
        """Of every input that it or a member reads."""
        of_members = (each for member in self.members.values() for each in member.lags.items())
        return dict(sorted([*self.history.lags.items(), *of_members]))


@dataclass(frozen=True)
class Explanation:
    """In the unit of the forecast, as means over the day. `start` plus the `parts` is `forecast`."""

    against: str
    start: float
    parts: dict[str, float]
    forecast: float


def side_by_side(explanations: Sequence[Explanation]) -> list[list[Any]]:
    """The rows of a table, from the start to the forecast: a label, and each explanation's figure or None."""
    columns = [{"start": each.start, **each.parts, "forecast": each.forecast} for each in explanations]
    return [[label, *(column.get(label) for column in columns)] for label in columns[0]]


def against_day_before(today: Forecaster, mean: Callable[[Floats], float], start: float) -> Explanation:
    """From `start`, the mean price of the day before. Recent prices get the move that is expected all else equal."""
    edits: dict[str, Edit] = {name: partial(_edited_input, name, lambda rows: rows[-2]) for name in today.lags}
    parts, forecast, all_else_equal = _shares(today, edits | {CALENDAR: _kind_of_day_before}, mean)
    return _balanced("day_before", start, parts | {RECENT_PRICES: all_else_equal - start}, forecast)


def against_yesterday(
    today: Forecaster, mean: Callable[[Floats], float], outlook: Floats, expected: Mapping[str, Floats]
) -> Explanation:
    """From yesterday's (2, 24) `outlook`, which rested on the (24,) `expected` of each input."""
    edits: dict[str, Edit] = {name: partial(_as_expected, name, expected.get(name)) for name in today.lags}
    edits[RECENT_PRICES] = lambda history: replace(history, prices=_newest_replaced(history.prices, outlook[0]))
    parts, forecast, _ = _shares(today, edits, mean)
    return _balanced("yesterdays_forecast", mean(outlook[1]), parts, forecast)


def _shares(
    today: Forecaster, undo: Mapping[str, Edit], mean: Callable[[Floats], float]
) -> tuple[dict[str, float], float, float]:
    """Each change's part, the forecast, and the forecast with all changes undone.

    A part is the mean of what the change does when it comes first and when it comes last. That is its Shapley value
    as long as changes interact only in pairs, for 2k + 2 forecasts in place of 2^k.
    """

    def without(names: Sequence[str]) -> float:
        return mean(today.days([undo[name] for name in names])[0].hourly)

    real, undone = without([]), without(list(undo))
    first = {name: without([other for other in undo if other != name]) - undone for name in undo}
    return {name: (first[name] + real - without([name])) / 2 for name in undo}, real, undone


def _balanced(against: str, start: float, parts: dict[str, float], forecast: float) -> Explanation:
    return Explanation(against, start, parts | {REMAINDER: forecast - start - sum(parts.values())}, forecast)


@dataclass(frozen=True)
class WhatIf:
    """A change to an input, on the delivery day and in its issues for the later days."""

    series: str
    factor: float
    shift: float

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"\s*(.+?)\s*=\s*([+-](?:[0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+))\s*(%?)\s*", text)
        if match is None or (match[3] and float(match[2]) < -100):
            raise ConfigError(
                f"--what-if is {quoted(text)}. Give a series and a change with its sign: in percent down to -100, "
                "as in wind_forecast=-20%, or in the series' unit, as in load_forecast=+500."
            )
        return cls(match[1], 1 + float(match[2]) / 100, 0) if match[3] else cls(match[1], 1, float(match[2]))

    def __call__(self, history: History) -> History:
        history = _edited_input(self.series, lambda rows: self._changed(rows[-1]), history)
        if history.later is None or self.series not in history.later.inputs:
            return history
        issues = _with_newest(history.later.inputs, self.series, self._changed(history.later.inputs[self.series][-1]))
        return replace(history, later=replace(history.later, inputs=issues))

    def _changed(self, values: Floats) -> Floats:
        return values * self.factor + self.shift


def _edited_input(name: str, newest: Callable[[Floats], Floats], history: History) -> History:
    if name not in history.inputs:
        return history
    return replace(history, inputs=_with_newest(history.inputs, name, newest(history.inputs[name])))


def _as_expected(name: str, expected: Floats | None, history: History) -> History:
    """An input of which nothing was expected, such as an earlier auction's result, is marked as missing."""
    if expected is not None:
        return _edited_input(name, lambda _: expected, history)
    missing = history.stand_ins.get(name, np.zeros(len(history) + 1, bool))
    return replace(history, stand_ins={**history.stand_ins, name: _newest_replaced(missing, True)})


def _kind_of_day_before(history: History) -> History:
    flags = history.weekday, history.holiday, history.before_holiday
    weekday, holiday, before_holiday = (_newest_replaced(rows, rows[-2]) for rows in flags)
    return replace(history, weekday=weekday, holiday=holiday, before_holiday=before_holiday)


def _with_newest(series: Mapping[str, Floats], name: str, newest: Floats) -> dict[str, Floats]:
    return {**series, name: _newest_replaced(series[name], newest)}


def _newest_replaced(rows: NDArray[Any], newest: Any) -> NDArray[Any]:
    edited = np.concatenate([rows[:-1], [newest]])
    edited.flags.writeable = False
    return edited
