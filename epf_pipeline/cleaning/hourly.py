"""From the values of all deliveries to one checked series of hours, and one of quarter-hours.

A half-hour is kept as two equal quarter-hours.
Nothing here looks ahead: a day's values and flags depend on no later day.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.cleaning.placeholders import placeholder_reasons
from epf_pipeline.cleaning.quality import Quality
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.operators.energy_charts import SWISS_LOAD_FORECAST_FROM

CLEANING_VERSION = 3
SHORT_GAP_HOURS = 3
ROUNDING = 0.0101
"""How far a published hourly value may lie from the mean of its published quarter-hours."""

_QUARTER = 900
_NAMES = pa.array([quality.name.lower() for quality in Quality])


@dataclass(frozen=True)
class _Layer:
    """A value for each period of a regular grid. `rank` is that of the delivery that gave it, or -1."""

    value: Floats
    quality: Integers
    rank: Integers

    @classmethod
    def newest(cls, size: int, slots: Integers, rows: pd.DataFrame) -> Self:
        """The newest real value of each slot. A placeholder only shows where nothing real was delivered."""
        quality, rank = rows["quality"].to_numpy(), rows["rank"].to_numpy()
        real = quality < Quality.MISSING
        order = np.lexsort((rank, real, slots))
        winners = order[np.diff(slots[order], append=-1) != 0]
        layer = cls(np.full(size, np.nan), np.full(size, Quality.MISSING, dtype=np.int64), np.full(size, -1))
        layer.value[slots[winners]] = np.where(real, rows["value"], np.nan)[winners]
        layer.quality[slots[winners]] = quality[winners]
        layer.rank[slots[winners]] = np.where(real, rank, -1)[winners]
        return layer


def clean(rows: pd.DataFrame, market: Market) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hours and quarter-hours, each with `series`, `period_start`, `value` and `quality`.

    `rows` has `source`, `series`, `start` (Unix seconds), `minutes`, `value`, `repair`, and `rank`, which grows with
    arrival. Rows with a time in `issued` are left to `clean_issues`.
    """
    rows = rows[rows["issued"].isna()] if "issued" in rows else rows
    cleaned = [_clean_series(str(name), group, market) for name, group in rows.groupby("series", observed=True)]
    if not cleaned:
        return pd.DataFrame(), pd.DataFrame()
    hours, quarters = (pd.concat(frames, ignore_index=True) for frames in zip(*cleaned, strict=True))
    return hours, quarters


def _clean_series(series: str, rows: pd.DataFrame, market: Market) -> tuple[pd.DataFrame, pd.DataFrame]:
    clock = market.clock
    first, last = clock.delivery_days(pd.to_datetime(rows["start"].agg(["min", "max"]), unit="s", utc=True))
    hours = clock.periods(first.item(), last.item())
    origin, days = int(hours[0].timestamp()), clock.delivery_days(hours).astype(np.int64)
    rows = rows.assign(slot=(rows["start"] - origin) // _QUARTER)
    rows = rows[rows["slot"] < 4 * len(hours)]
    rows["day"] = days[rows["slot"] // 4]
    reasons = placeholder_reasons(rows, series, market)
    for repair in (Quality.CLOCK_CHANGE, Quality.PARTIAL):
        reasons[(rows["repair"] == repair.name.lower()).to_numpy() & (reasons == Quality.OBSERVED)] = repair
    if series == "load_forecast" and market.zones.get("energy_charts") == "CH":
        # Energy-Charts passes on what ENTSO-E has. A model that learned from it would have seen the future.
        too_early = rows["start"] < clock.instant(SWISS_LOAD_FORECAST_FROM).timestamp()
        reasons[(too_early & rows["source"].isin(("energy_charts", "entsoe"))).to_numpy()] = Quality.PLACEHOLDER
    rows["quality"] = reasons

    whole, parts = rows[rows["minutes"] == 60], rows[rows["minutes"] < 60]
    halves = parts[parts["minutes"] == 30]
    parts = pd.concat([parts, halves.assign(slot=halves["slot"] + 1)])
    coarse = _Layer.newest(len(hours), whole["slot"].to_numpy() // 4, whole)
    fine = _Layer.newest(4 * len(hours), parts["slot"].to_numpy(), parts)
    value, quality = _hour_values(coarse, fine)
    hourly = _frame(series, origin, 3600, *_bridged(value, quality, days, SHORT_GAP_HOURS))

    quarter_days = np.repeat(days, 4)
    kept = np.isin(quarter_days, _quarter_hour_days(parts, fine, quarter_days, market))
    slots = np.flatnonzero(kept)
    value, quality = _bridged(fine.value[kept], fine.quality[kept], quarter_days[kept], 4 * SHORT_GAP_HOURS)
    # A bridge over a missing half-hour must be level within it, as the others are.
    in_halves = ~np.isin(quarter_days[kept], parts.loc[parts["minutes"] == 15, "day"])
    value[in_halves] = value[in_halves].reshape(-1, 2).mean(axis=1).repeat(2)
    return hourly, _frame(series, origin, _QUARTER, value, quality, slots)


def _hour_values(coarse: _Layer, fine: _Layer) -> tuple[Floats, Integers]:
    """The mean of the quarter-hours, unless a whole hour is newer and differs; that also voids them in `fine`."""
    values, qualities, ranks = (array.reshape(-1, 4) for array in (fine.value, fine.quality, fine.rank))
    count = np.isfinite(values).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.where(count, count, np.nan)
    has_hour = np.isfinite(coarse.value)
    revised = has_hour & (count == 4) & (coarse.rank > ranks.max(axis=1)) & (np.abs(mean - coarse.value) > ROUNDING)
    from_parts = np.where((count > 0) & (count < 4), Quality.PARTIAL, qualities.max(axis=1))
    use_hour = revised | (has_hour & (count < 4)) | ((count == 0) & (coarse.quality > from_parts))
    values[revised], qualities[revised] = np.nan, Quality.MISSING
    return np.where(use_hour, coarse.value, mean), np.where(use_hour, coarse.quality, from_parts)


def _quarter_hour_days(parts: pd.DataFrame, fine: _Layer, days: Integers, market: Market) -> Integers:
    """Some files repeat each hourly price four times before the market changed over. Those are no quarter-hours."""
    delivered = parts["day"].unique()
    values = fine.value.reshape(-1, 4)
    varying = days[::4][np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)]
    since = np.datetime64(market.quarter_hours_from or "9999-01-01", "D").astype(np.int64)
    return np.asarray(delivered[np.isin(delivered, varying) | (delivered >= since)])


def _bridged(value: Floats, quality: Integers, days: Integers, longest: int) -> tuple[Floats, Integers]:
    """Fills runs of at most `longest` missing periods that have a value on both sides within their day.

    A run at the edge of a day stays missing: that is how a reply that was cut short looks.
    """
    size, position = len(value), np.arange(len(value))
    known: Flags = np.isfinite(value)
    before = np.maximum.accumulate(np.where(known, position, -1))
    after = np.minimum.accumulate(np.where(known, position, size)[::-1])[::-1]
    enclosed = (before >= np.searchsorted(days, days)) & (after < np.searchsorted(days, days, side="right"))
    gaps = np.flatnonzero((quality == Quality.MISSING) & enclosed & (after - before - 1 <= longest))
    left, right = before[gaps], after[gaps]
    value, quality = value.copy(), quality.copy()
    value[gaps] = value[left] + (value[right] - value[left]) * (gaps - left) / (right - left)
    quality[gaps] = Quality.INTERPOLATED
    return value, quality


def _frame(
    series: str, origin: int, step: int, value: Floats, quality: Integers, slots: Integers | None = None
) -> pd.DataFrame:
    """From the first delivered period to the last."""
    delivered = np.flatnonzero(quality != Quality.MISSING)
    span = slice(delivered[0], delivered[-1] + 1) if delivered.size else slice(0)
    seconds = origin + step * (np.arange(len(value)) if slots is None else slots)[span]
    columns = {
        "series": pa.repeat(series, len(seconds)),
        "period_start": pa.array(seconds * 1_000_000, pa.timestamp("us", "UTC")),
        "value": value[span],
        "quality": _NAMES.take(quality[span]),
    }
    return pa.table(columns).to_pandas()
