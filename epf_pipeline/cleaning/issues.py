"""Values that carry an issue time: every issue of every hour, and the newest of them beside the other observations."""

import numpy as np
import pandas as pd

from epf_pipeline.cleaning.placeholders import placeholder_reasons
from epf_pipeline.cleaning.quality import Quality
from epf_pipeline.markets.market import Market

COLUMNS = ["series", "period_start", "issued_at", "value"]


def clean_issues(rows: pd.DataFrame, market: Market) -> pd.DataFrame:
    """A row for each series, hour and issue time, in that order. `rows` are as for `clean`, with `issued`.

    An hour that an issue covers only in part is left out, and no gap is bridged: an earlier issue serves there.
    """
    dated = rows[rows["issued"].notna()]
    hours = [_hours_of(str(name), group, market) for name, group in dated.groupby("series", observed=True)]
    return pd.concat(hours, ignore_index=True) if hours else pd.DataFrame(columns=COLUMNS)


def with_newest_issues(hours: pd.DataFrame, issues: pd.DataFrame) -> pd.DataFrame:
    """Cleaned hours, and for each hour without a value of its own the newest issue, marked by `issued_at`."""
    if issues.empty:
        return hours
    both = pd.concat([issues.assign(quality=Quality.OBSERVED.name.lower()), *([hours] if len(hours) else [])])
    both = both.iloc[np.argsort(both["value"].notna().to_numpy(), kind="stable")]
    newest = both.drop_duplicates(["series", "period_start"], keep="last")
    return newest.sort_values(["series", "period_start"], ignore_index=True)


def _hours_of(series: str, rows: pd.DataFrame, market: Market) -> pd.DataFrame:
    starts = pd.to_datetime(rows["start"], unit="s", utc=True)
    wall = market.clock.wall_times(starts)
    rows = rows.assign(
        period_start=(starts - (wall - wall.floor("h"))).dt.as_unit("us"),
        issued_at=rows["issued"].dt.tz_localize("UTC").dt.as_unit("us"),
        day=market.clock.delivery_days(starts).astype(np.int64),
        rank=rows.groupby(["rank", "issued"]).ngroup(),  # placeholders are judged within one issue of one file
    )
    real = rows[placeholder_reasons(rows, series, market) == Quality.OBSERVED]
    hours = real.groupby(["period_start", "issued_at", "rank"], as_index=False).agg({"value": "mean", "minutes": "sum"})
    hours = hours[hours["minutes"] >= 60].drop_duplicates(["period_start", "issued_at"], keep="last")
    return hours.assign(series=series)[COLUMNS]
