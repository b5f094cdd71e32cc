"""The days after the delivery day: from a method's own multi-day model, or by feeding it its own forecasts."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.calls import checked, described, fitted
from epf_pipeline.features.history import History, LaterDays
from epf_pipeline.features.later_inputs import expected_input
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.series import OTHERS_PRICES
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.wording import listed


def later_days(method: Method, model: Any, history: History, first: Forecast) -> tuple[tuple[Forecast, ...], str]:
    """The forecasts of `history.later`, up to the first that fails, and a note on what they lack."""
    later = history.later
    assert later is not None
    forecasts: list[Forecast] = []
    notes = _missing_inputs(history, later)
    try:
        own = method.predict_later(model, history)
        for predicted in islice(_fed(method, model, history, later, first) if own is None else own, len(later)):
            forecasts.append(checked(predicted))
        if len(forecasts) < len(later):
            raise ValueError(f"predict_later gave {len(forecasts)} of {len(later)} days")
    except Exception as error:  # whatever goes wrong here must not cost the delivery day
        lost = np.arange(len(later)) >= len(forecasts)
        notes.append(f"no forecast for {_days_ahead(lost)}: {described(error)}")
    return tuple(forecasts), "; ".join(notes)


def _fed(method: Method, model: Any, history: History, later: LaterDays, forecast: Forecast) -> Iterator[Forecast]:
    inputs = {name: expected_input(history, name)[-1] for name in history.inputs}
    refits = method.retrain == "daily" and not method.predicts_from_history
    updates = method.updates and not refits and not method.predicts_from_history
    if updates:
        model = deepcopy(model)
    for step in range(len(later)):
        history = _next_day(history, forecast, later, inputs, step, method.memory)
        if refits:
            model = fitted(method, history)
        elif updates:
            model = method.update(model, history)
        forecast = checked(method.predict(model, history))
        # The method took the days before for facts, so any interval that it gives is too narrow.
        yield Forecast(forecast.hourly, quarter_hours=forecast.quarter_hours)


def _next_day(
    history: History, forecast: Forecast, later: LaterDays, inputs: dict[str, Floats], step: int, memory: int
) -> History:
    """The history of the day `step` of `later`, had the day before it cleared as forecast."""
    dropped = int(len(history) >= memory)

    def moved_on(rows: NDArray[Any], newest: Any) -> NDArray[Any]:
        moved = np.concatenate([rows[dropped:], [newest]])
        moved.flags.writeable = False
        return moved

    quarters = np.full(96, np.nan) if forecast.quarter_hours is None else forecast.quarter_hours
    return History(
        day=history.day + DAY,
        prices=moved_on(history.prices, forecast.hourly),
        observed=moved_on(history.observed, True),
        weekday=moved_on(history.weekday, (history.weekday[-1] + 1) % 7),
        holiday=moved_on(history.holiday, later.holiday[step]),
        before_holiday=moved_on(history.before_holiday, later.before_holiday[step]),
        inputs={name: moved_on(rows, inputs[name][step]) for name, rows in history.inputs.items()},
        lags=history.lags,
        members={name: moved_on(rows, later.members[name][-1, step]) for name, rows in history.members.items()},
        quarter_hours=None if history.quarter_hours is None else moved_on(history.quarter_hours, quarters),
        input_starts={name: row - dropped for name, row in history.input_starts.items() if row > dropped},
        stand_ins={name: moved_on(rows, False) for name, rows in history.stand_ins.items()},
    )


def _missing_inputs(history: History, later: LaterDays) -> list[str]:
    """Of the inputs that the delivery day has for itself. Nobody expects an early auction to reach further."""
    names: dict[str, list[str]] = {}
    for name, lag in history.lags.items():
        issued = later.inputs[name][-1] if name in later.inputs else np.full((len(later), 24), np.nan)
        missing = np.isnan(issued).any(axis=1)
        if lag == 0 and name not in OTHERS_PRICES and missing.any():
            names.setdefault(_days_ahead(missing), []).append(name)
    return [f"no issue of {listed(each, 'or')} covers {days}: usual values stand in" for days, each in names.items()]


def _days_ahead(flags: NDArray[Any]) -> str:
    """Such as "days 5 to 7 ahead". The first flag is that of day 2."""
    days = (np.flatnonzero(flags) + 2).tolist()
    if len(days) > 2 and days[-1] - days[0] == len(days) - 1:
        return f"days {days[0]} to {days[-1]} ahead"
    return f"{'days' if len(days) > 1 else 'day'} {listed(map(str, days))} ahead"
