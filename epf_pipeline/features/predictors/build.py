"""Puts the predictors of all subjects together. Their order is that of the models' columns."""

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.calendar import add_kind_of_day, calendar_context, likeness, rest_degree
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.inputs import add_input, add_same_day_input
from epf_pipeline.features.predictors.kriging import KRIGING_DAYS, add_kriging
from epf_pipeline.features.predictors.merit_order import add_merit_order, add_supply_curves, price_pressure
from epf_pipeline.features.predictors.prices import LevelSpan, add_prices, level_and_scale
from epf_pipeline.features.predictors.windows import HOURS, LOOK_BACK_DAYS, WARM_UP_DAYS, days_before, with_days_before


def build_predictors(
    history: History, spreads: dict[str, float], level_span: LevelSpan = "week", since: int = 0
) -> Predictors:
    """The predictors of the days from the ordinal `since` to the delivery day, each as known at its auction."""
    first = history.first_day.toordinal()
    rows = np.arange(max(since - first, WARM_UP_DAYS), len(history) + 1)
    past = days_before(history.prices, rows, LOOK_BACK_DAYS)
    own = np.minimum(rows, len(history) - 1)
    level, scale = level_and_scale(past, level_span)
    predictors = Predictors(first + rows, level, scale, history.prices[own], history.observed[own] & (rows == own))

    rest = rest_degree(history)
    predictors.context.update(calendar_context(history, rest, rows))
    hours = np.broadcast_to(HOURS, (len(rows), 24))
    predictors.details.update(hour=hours / 12, hour_cos=np.cos(hours * np.pi / 12))

    z, rest_before = predictors.z(past), days_before(rest, rows, LOOK_BACK_DAYS)
    like_today = likeness(rest[rows], rest_before[:, :21])
    add_prices(predictors, past, z[:, :28], like_today, likeness(rest[rows - 1], rest_before[:, 1:21]))
    add_kind_of_day(predictors, z, rest[rows], rest_before)

    same_day = []
    for name, spread in spreads.items():
        values = history.inputs[name] / spread
        now, before = values[rows], days_before(values, rows, 28)
        add_input(predictors, name, now, before)
        if history.lags[name] == 0:
            add_same_day_input(predictors, name, now, before, like_today)
            same_day.append(with_days_before(values, rows, KRIGING_DAYS))
    inputs = np.stack(same_day, axis=3) if same_day else None
    kinds = np.column_stack([rest, history.weekday == 5, np.append(0, rest[:-1])])
    add_kriging(predictors, z[:, :KRIGING_DAYS], with_days_before(kinds, rows, KRIGING_DAYS), inputs)
    if inputs is not None:
        pressure = price_pressure(inputs[:, :15], past[:, :14])
        add_merit_order(predictors, pressure, past[:, :14], z[:, :14])
        add_supply_curves(predictors, pressure / scale[:, :, None], z[:, :14])
    return predictors
