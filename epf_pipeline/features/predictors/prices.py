"""What the last weeks' prices say about tomorrow's."""

from typing import Literal

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.predictors.columns import Predictors
from epf_pipeline.features.predictors.windows import HOURS, bend, blocks, shift

LevelSpan = Literal["week", "month"]

_YESTERDAY_IN_LEVEL, _WEEK_IN_LEVEL = 0.2, 0.8
"""The weekly level leans a little towards yesterday, so that it follows a jump sooner. Tuned."""

_WEEK_IN_SCALE, _SIX_WEEKS_IN_SCALE = 0.3, 0.7
"""One week alone gives a scale that is too noisy. Tuned."""

_WEEKS_IN_MONTHLY_LEVEL = np.array([0.35, 0.3, 0.2, 0.15])
"""The weight of each of the last four weeks, newest first. Tuned."""

_LEAST_SCALE = 0.01
"""As a share of the level, for prices that have stood still."""

_FADE_FROM_MIDNIGHT = np.exp(-HOURS / 4)
"""How far yesterday's last hour reaches into the night. Tuned."""

_MONTH_RANKS = [13, 168, 503, 658]
"""The percentiles 2, 25, 75 and 98 among the 672 hours of four weeks."""


def level_and_scale(past: Floats, span: LevelSpan) -> tuple[Floats, Floats]:
    """(n, 1) each: a median of recent prices, and the mean distance from it."""
    weeks = past.reshape(len(past), -1, 7 * 24)
    medians = np.median(weeks, axis=2)
    if span == "week":
        level = _YESTERDAY_IN_LEVEL * np.median(past[:, 0], axis=1) + _WEEK_IN_LEVEL * medians[:, 0]
        deviations = np.abs(weeks - medians[:, :, None]).mean(axis=2)
        scale = _WEEK_IN_SCALE * deviations[:, 0] + _SIX_WEEKS_IN_SCALE * deviations.mean(axis=1)
    else:
        level = medians[:, :4] @ _WEEKS_IN_MONTHLY_LEVEL
        scale = np.abs(weeks - level[:, None, None]).mean(axis=(1, 2))
    return level[:, None], np.maximum(scale, _LEAST_SCALE * np.abs(level) + 1e-9)[:, None]


def add_prices(to: Predictors, past: Floats, z: Floats, like_today: Floats, like_yesterday: Floats) -> None:
    """`past` is six weeks of prices and `z` four, newest first. The weights pick out days of the same kind."""
    yesterday, week = z[:, 0], np.sort(z[:, :7], axis=1)
    weeks = past[:, :35].reshape(-1, 5, 7, 24).mean(axis=2)
    month = to.z(weeks[:, :4].mean(axis=1))
    like = (like_today * z[:, :21]).sum(axis=1)
    surprise = yesterday - (like_yesterday * z[:, 1:21]).sum(axis=1)
    # Prices run on through midnight, so the first hours follow yesterday's last more than they follow its first.
    last_hour = yesterday[:, -1:]
    last_hour_gap = last_hour - (like_today * z[:, 1:22, -1:]).sum(axis=1)
    to.profiles.update(
        yesterday=yesterday,
        week=to.z(weeks[:, 0]),
        same_weekday=to.z(weeks[:, 0] + (past[:, 6:28:7] - weeks[:, 1:]).mean(axis=1)),
        like_days=like,
    )
    to.details.update(
        lag_2=z[:, 1],
        lag_3=z[:, 2],
        lag_7=z[:, 6],
        month=month,
        hour_before=shift(yesterday, 1),
        hour_after=shift(yesterday, -1),
        week_low=week[:, 0],
        week_median=week[:, 3],
        week_high=week[:, 6],
        like_days_bend=bend(like),
        surprise=surprise,
        midnight_step=(last_hour - yesterday) * _FADE_FROM_MIDNIGHT,
        midnight_surprise=surprise[:, -1:] * _FADE_FROM_MIDNIGHT,
        midnight_gap=last_hour_gap * _FADE_FROM_MIDNIGHT,
        midnight_over_like_days=(last_hour - like) * _FADE_FROM_MIDNIGHT,
        midnight_slope=2 * (last_hour - yesterday[:, -2:-1]) * _FADE_FROM_MIDNIGHT,
    )
    ranked = np.sort(z.reshape(len(z), -1), axis=1)
    moves = np.abs(np.diff(z[:, :8], axis=1)).mean(axis=(1, 2))
    to.context.update(
        last_hours=np.column_stack([yesterday[:, -3:], last_hour_gap, surprise[:, -4:].mean(axis=1)]),
        yesterday=np.column_stack([blocks(yesterday, 4), yesterday.min(axis=1), yesterday.max(axis=1)]),
        means=np.column_stack([z[:, [0, 1, 2, 6]].mean(axis=2), *(v.mean(axis=1) for v in (month, like, surprise))]),
        month_range=ranked[:, _MONTH_RANKS],
        volatility=np.column_stack([yesterday.std(axis=1), moves]),
        regime=np.column_stack([np.arcsinh(to.level / to.scale), 2 * np.log(to.scale)]),
        level=2 * np.log(np.abs(to.level) + to.scale),
    )
