"""Puts the predictors of all subjects together, and keeps them for the next fit, update or member that needs them."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from epf_pipeline.features.history import History
from epf_pipeline.features.predictors.calendar import add_kind_of_day, calendar_of
from epf_pipeline.features.predictors.columns import Draft, Predictors
from epf_pipeline.features.predictors.excerpt import Excerpt, LevelSpan
from epf_pipeline.features.predictors.inputs import add_inputs, add_same_day_inputs, completed, standardised
from epf_pipeline.features.predictors.kriging import KRIGING_DAYS, add_kriging
from epf_pipeline.features.predictors.merit_order import add_merit_order, add_supply_curves, price_pressure
from epf_pipeline.features.predictors.one_offs import without_one_offs
from epf_pipeline.features.predictors.prices import add_prices, level_and_scale
from epf_pipeline.features.predictors.windows import LOOK_BACK_DAYS, WARM_UP_DAYS, newest_first

_BATCH_DAYS = 32
"""A window is computed in batches that begin on fixed dates, so that the next anchor's window shares most of them."""

_KEPT_BATCHES = 128
"""The default window of two or three anchors, for both level spans. That is 20 MB, and 4 MB more for each input."""

_KEPT_DAYS = 32
"""An update learns from the day that was forecast before it, and an outlook's days come in between."""


def window_predictors(history: History, spreads: dict[str, float], level_span: LevelSpan) -> Predictors:
    """Of every day of a history but its first week, each as known at its auction. `spreads` names the inputs."""
    start, inputs = history.first_day.toordinal(), tuple(spreads)
    cuts = [row for row in range(WARM_UP_DAYS + 1, len(history)) if (start + row) % _BATCH_DAYS == 0]
    batches = pairwise([WARM_UP_DAYS, *cuts, len(history)])
    parts = [_kept_batch(Excerpt.of(history, inputs, level_span, first, end - 1)) for first, end in batches]
    return Predictors.joined(parts).in_units(list(spreads.values()))


def day_predictors(history: History, spreads: dict[str, float], level_span: LevelSpan, row: int) -> Predictors:
    """Of the day in one row of a history. The delivery day's row is `len(history)`."""
    return _kept_day(Excerpt.of(history, tuple(spreads), level_span, row, row)).in_units(list(spreads.values()))


def _predictors(excerpt: Excerpt) -> Predictors:
    same_day = [index for index, known in enumerate(excerpt.same_day) if known]
    values = completed(newest_first(excerpt.inputs, 1 + LOOK_BACK_DAYS)) if excerpt.same_day else None
    inputs = standardised(values.take(same_day, axis=2)) if values is not None and same_day else None
    past, calendar = without_one_offs(newest_first(excerpt.prices, LOOK_BACK_DAYS), inputs), calendar_of(excerpt.dates)
    draft = Draft(*level_and_scale(past, excerpt.level_span))
    draft.context["calendar"] = calendar.context
    draft.details.update(calendar.details)
    z = draft.z(past)
    add_prices(draft, past, z, calendar)
    add_kind_of_day(draft, z, calendar)

    if values is not None:
        add_inputs(draft, values)
        if inputs is not None:
            add_same_day_inputs(draft, same_day, values.take(same_day, axis=2), calendar.like_today)
            inputs = inputs[:, :, : 1 + KRIGING_DAYS]
    add_kriging(draft, z[:, :KRIGING_DAYS], calendar.kinds[:, : 1 + KRIGING_DAYS], inputs)
    if inputs is not None:
        pressure = price_pressure(inputs[:, :, :15], past[:, :14])
        add_merit_order(draft, pressure, past[:, :14], z[:, :14])
        add_supply_curves(draft, pressure / draft.scale[:, :, None], z[:, :14])
    return draft.finished(excerpt.dates.first + np.arange(len(past)))


_kept_batch, _kept_day = lru_cache(_KEPT_BATCHES)(_predictors), lru_cache(_KEPT_DAYS)(_predictors)
