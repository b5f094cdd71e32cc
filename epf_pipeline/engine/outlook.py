"""The days after the delivery day: from a method's own multi-day model, or by feeding it its own forecasts."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.calls import described, fitted
from epf_pipeline.engine.parts import checked
from epf_pipeline.features.history import History, LaterDays
from epf_pipeline.features.later_inputs import expected_input
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.series import OTHERS_PRICES
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.reasons import Code, Reason, Reasons, reason


def later_days(method: Method, model: Any, history: History, first: Forecast) -> tuple[tuple[Forecast, ...], Reasons]:
    """The forecasts of `history.later`, up to the first that fails, and what they lack."""
    later = history.later
    assert later is not None
    forecasts: list[Forecast] = []
    reasons = _missing_inputs(history, later)
    try:
        own = method.predict_later(model, history)
        for predicted in islice(_fed(method, model, history, later, first) if own is None else own, len(later)):
            forecasts.append(checked(predicted))
        if len(forecasts) < len(later):
            raise ValueError(f"predict_later gave {len(forecasts)} of {len(later)} days")
    except Exception as error:  # whatever goes wrong here must not cost the delivery day
        lost = list(range(len(forecasts) + 2, len(later) + 2))
        reasons.append(reason(Code.OUTLOOK_FAILED, ahead=lost, error=described(error)))
    return tuple(forecasts), tuple(reasons)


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


def _missing_inputs(history: History, later: LaterDays) -> list[Reason]:
    """Of the inputs that the delivery day has for itself. Nobody expects an early auction to reach further."""
    names: dict[tuple[int, ...], list[str]] = {}
    for name, lag in history.lags.items():
        issued = later.inputs[name][-1] if name in later.inputs else np.full((len(later), 24), np.nan)
        missing = np.isnan(issued).any(axis=1)
        if lag == 0 and name not in OTHERS_PRICES and missing.any():
            names.setdefault(tuple((np.flatnonzero(missing) + 2).tolist()), []).append(name)
    return [reason(Code.NO_LATER_ISSUE, any_of=each, ahead=list(days)) for days, each in names.items()]
