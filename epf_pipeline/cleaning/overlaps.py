"""What a new delivery changes, and whether it measures the same thing as the earlier ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epf_pipeline.cleaning.hourly import ROUNDING
from epf_pipeline.cleaning.placeholders import placeholder_reasons
from epf_pipeline.cleaning.quality import Quality
from epf_pipeline.markets.market import Market

LEVEL_HOURS = 72
LEVEL_SHARE = 0.03


@dataclass(frozen=True)
class Overlap:
    """The hours of one series that a delivery shares with earlier ones of one source."""

    delivery: int
    series: str
    earlier_delivery: int
    other_source: bool
    hours: int
    changed: int
    first_change: pd.Timestamp | None
    largest_change: float
    mean: float
    earlier_mean: float
    one_sided: bool

    @property
    def differs_in_level(self) -> bool:
        """A revision scatters around the old values. Another definition lies to one side of them."""
        apart = abs(self.mean - self.earlier_mean) > LEVEL_SHARE * abs(self.earlier_mean)
        return self.hours >= LEVEL_HOURS and self.one_sided and apart


def find_overlaps(rows: pd.DataFrame, first_new: int, market: Market) -> list[Overlap]:
    """`rows` are as for `clean`, with `delivery` and `source`. Deliveries from `first_new` on are compared."""
    overlaps: list[Overlap] = []
    # Issues of one period are meant to differ.
    for series, group in rows[rows["issued"].isna()].groupby("series", observed=True):
        new = group.loc[group["delivery"] >= first_new, "start"]
        near = group[group["start"].between(new.min() - 86_400, new.max() + 86_400)]
        if near["rank"].nunique() < 2:
            continue
        hours = _whole_hours(near, str(series), market)
        earlier = hours.groupby("hour")[["delivery", "source", "value"]].shift().add_prefix("earlier_")
        pairs = hours.join(earlier).dropna().query("delivery >= @first_new")
        for (delivery, _), shared in pairs.groupby(["delivery", "earlier_source"], observed=True):
            overlaps.append(_compare(int(delivery), str(series), shared))
    return overlaps


def _whole_hours(rows: pd.DataFrame, series: str, market: Market) -> pd.DataFrame:
    days = market.clock.delivery_days(pd.to_datetime(rows["start"], unit="s", utc=True)).astype(np.int64)
    rows = rows.assign(day=days, hour=rows["start"] // 3600)
    real = rows[placeholder_reasons(rows, series, market) == Quality.OBSERVED]
    hours = real.groupby(["hour", "rank"], as_index=False).agg(
        {"delivery": "first", "source": "first", "value": "mean", "minutes": "sum"}
    )
    return hours[hours["minutes"] >= 60]


def _compare(delivery: int, series: str, shared: pd.DataFrame) -> Overlap:
    change = (shared["value"] - shared["earlier_value"]).to_numpy()
    changed = shared[np.abs(change) > ROUNDING]
    example = (changed if len(changed) else shared).iloc[0]
    return Overlap(
        delivery=delivery,
        series=series,
        earlier_delivery=int(example["earlier_delivery"]),
        other_source=example["source"] != example["earlier_source"],
        hours=len(shared),
        changed=len(changed),
        first_change=pd.Timestamp(int(example["hour"]) * 3600, unit="s", tz="UTC") if len(changed) else None,
        largest_change=float(np.abs(change).max()),
        mean=float(shared["value"].mean()),
        earlier_mean=float(shared["earlier_value"].mean()),
        one_sided=bool(max((change > 0).mean(), (change < 0).mean()) >= 0.8),
    )
