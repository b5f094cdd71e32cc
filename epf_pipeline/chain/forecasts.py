"""models -> forecasts: from the 24-hour grid to real periods, beside the actual prices."""

import hashlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.chain.features import observations
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED
from epf_pipeline.lake.parquet import stored_signature, write_table
from epf_pipeline.lake.retrains import Retrain, read_current, retrain_files
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import QUANTILE_LEVELS

VERSION = 1


def actuals(lake: Lake, market: Market, minutes: int = 60) -> pd.Series:
    """The observed values of the target by period start. Repaired values are never scored against."""
    frame = observations(lake, market, minutes)
    rows = frame[(frame["series"] == market.target) & (frame["quality"] == OBSERVED)]
    return rows.set_index("period_start")["value"].sort_index()


def signature(market: Market, year: int, series: Sequence[pd.Series], *facts: Any) -> str:
    """Of a derived file: some facts, and the series from a week before a year to its end."""
    start, end = market.clock.instant(date(year, 1, 1) - 7 * DAY), market.clock.instant(date(year + 1, 1, 1))
    digest = hashlib.sha256(repr((market.timezone, *facts)).encode())
    for values in series:
        span = values.iloc[values.index.searchsorted(start) : values.index.searchsorted(end)]
        digest.update(span.index.asi8.tobytes() + span.to_numpy().tobytes())
    return digest.hexdigest()


def same_file_in(lake: Lake, layer: str, file: Path) -> Path:
    """The file of another layer for the same market, method and year."""
    return lake.root / layer / file.relative_to(file.parents[2])


def on_real_periods(market: Market, retrains: Sequence[Retrain], actual: pd.Series, minutes: int = 60) -> pa.Table:
    """Rows of `forecasts`, or of `quarter_hour_forecasts`, from one method's retrains in order of day."""
    part = "hourly" if minutes == 60 else "quarter_hours"
    retrains = [retrain for retrain in retrains if getattr(retrain, part) is not None]
    schema = TABLES["forecasts"].arrow
    if not retrains:
        return schema.empty_table()
    periods, which, slot = _periods(market, retrains, minutes)
    columns = {
        name: pa.array([getattr(retrain, name) for retrain in retrains]).take(which)
        for name in ("market", "method", "delivery_day", "run_id", "status")
    }
    forecast = np.stack([getattr(retrain, part) for retrain in retrains])[which, slot]
    known = pa.array(actual.reindex(periods).to_numpy(), from_pandas=True)
    return pa.table(columns | {"period_start": periods, "forecast": forecast, "actual": known}, schema)


def _quantile_rows(market: Market, retrains: Sequence[Retrain]) -> pa.Table:
    retrains = [retrain for retrain in retrains if retrain.quantiles is not None]
    schema, levels = TABLES["quantiles"].arrow, len(QUANTILE_LEVELS)
    if not retrains:
        return schema.empty_table()
    periods, which, slot = _periods(market, retrains, 60)
    columns = {
        name: pa.array([getattr(retrain, name) for retrain in retrains]).take(which.repeat(levels))
        for name in ("market", "method", "delivery_day")
    }
    values = np.array([retrain.quantiles for retrain in retrains]).reshape(-1, 24, levels)[which, slot]
    columns |= {"period_start": periods.repeat(levels), "level": np.tile(QUANTILE_LEVELS, len(periods))}
    return pa.table(columns | {"forecast": values.ravel()}, schema)


def _periods(market: Market, retrains: Sequence[Retrain], minutes: int) -> tuple[pd.DatetimeIndex, Any, Any]:
    """The real periods of the retrains' days; for each, the position of its retrain and its slot on the grid."""
    first, last = retrains[0].delivery_day, retrains[-1].delivery_day
    positions = market.clock.grid_positions(first, last, minutes)
    day, slot = np.divmod(positions.to_numpy(), 1440 // minutes)
    retrain_of_day = np.full((last - first).days + 1, -1)
    retrain_of_day[[(retrain.delivery_day - first).days for retrain in retrains]] = np.arange(len(retrains))
    wanted = retrain_of_day[day] >= 0
    return positions.index[wanted], retrain_of_day[day][wanted], slot[wanted]


def update_forecasts(lake: Lake, market: Market) -> None:
    """Rewrites each method's year whose retrains or actual prices have changed."""
    with lake.lock("forecasts", market.name):
        hours, quarter_hours = actuals(lake, market), actuals(lake, market, 15)
        for file in retrain_files(lake, market.name):
            wanted = signature(market, int(file.stem), [hours, quarter_hours], VERSION, stamp(file))
            # The hourly file is written last, so its signature vouches for the other two.
            target = same_file_in(lake, "forecasts", file)
            extras = same_file_in(lake, "quantiles", file), same_file_in(lake, "quarter_hour_forecasts", file)
            if stored_signature(target) == wanted and all(extra.exists() for extra in extras):
                continue
            retrains = read_current(file)
            write_table(extras[0], _quantile_rows(market, retrains))
            write_table(extras[1], on_real_periods(market, retrains, quarter_hours, 15))
            write_table(target, on_real_periods(market, retrains, hours), wanted)
