"""What the last weeks' prices say about tomorrow's."""

import numpy as np

from epf_pipeline.arrays import Floats
from epf_pipeline.features.predictors.calendar import Calendar
from epf_pipeline.features.predictors.columns import Draft
from epf_pipeline.features.predictors.excerpt import LevelSpan
from epf_pipeline.features.predictors.windows import (
    HOURS,
    bend,
    blocks,
    hour_after,
    hour_before,
    mean,
    median,
    side_by_side,
    weighted,
)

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
    medians = median(weeks)
    if span == "week":
        level = _YESTERDAY_IN_LEVEL * median(past[:, 0]) + _WEEK_IN_LEVEL * medians[:, 0]
        deviations = mean(np.abs(weeks - medians[:, :, None]))
        scale = _WEEK_IN_SCALE * deviations[:, 0] + _SIX_WEEKS_IN_SCALE * mean(deviations)
    else:
        level = medians[:, :4] @ _WEEKS_IN_MONTHLY_LEVEL
        scale = mean(mean(np.abs(weeks - level[:, None, None])))
    return level[:, None], np.maximum(scale, _LEAST_SCALE * np.abs(level) + 1e-9)[:, None]


def add_prices(to: Draft, past: Floats, z: Floats, calendar: Calendar) -> None:
    """`past` is six weeks of prices and `z` the same in scales, newest first."""
    yesterday, week = z[:, 0], np.sort(z[:, :7], axis=1)
    weeks = mean(past[:, :35].reshape(-1, 5, 7, 24), axis=2)
    same_weekday = weeks[:, 0] + mean(past[:, 6:28:7] - weeks[:, 1:], axis=1)
    month = to.z(mean(weeks[:, :4], axis=1))
    like = weighted(calendar.like_today, z)
    surprise = yesterday - weighted(calendar.like_yesterday, z[:, 1:])
    # Prices run on through midnight, so the first hours follow yesterday's last more than they follow its first.
    last_hour = yesterday[:, -1:]
    last_hour_gap = last_hour - weighted(calendar.like_today, z[:, 1:, -1:])
    to.profiles.update(yesterday=yesterday, week=to.z(weeks[:, 0]), same_weekday=to.z(same_weekday), like_days=like)
    to.details.update(
        lag_2=z[:, 1],
        lag_3=z[:, 2],
        lag_7=z[:, 6],
        month=month,
        hour_before=hour_before(yesterday),
        hour_after=hour_after(yesterday),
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
    ranked, means = np.sort(z[:, :28].reshape(len(z), -1)), mean(z[:, :7])
    moves = mean(mean(np.abs(z[:, :7] - z[:, 1:8])))
    to.context.update(
        last_hours=side_by_side(*yesterday.T[-3:], last_hour_gap[:, 0], mean(surprise[:, -4:])),
        yesterday=blocks(yesterday, 4),
        yesterday_range=side_by_side(yesterday.min(axis=1), yesterday.max(axis=1)),
        means=side_by_side(*means.T[:3], means[:, 6], mean(month), mean(like), mean(surprise)),
        month_range=ranked.take(_MONTH_RANKS, axis=1),
        volatility=side_by_side(np.sqrt(mean((yesterday - means[:, :1]) ** 2)), moves),
        level_in_scales=np.arcsinh(to.level / to.scale),
        scale=2 * np.log(to.scale),
        level=2 * np.log(np.abs(to.level) + to.scale),
    )
