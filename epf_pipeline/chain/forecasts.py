"""models -> forecasts: from the 24-hour grid to real periods, beside the actual prices."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.rows import Rows
from epf_pipeline.chain.verdicts import update_verdicts
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.observations import OBSERVED
from epf_pipeline.lake.parquet import stored_signature, write_table
from epf_pipeline.lake.retrains import read_retrains, retrain_files
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market

VERSION = 2

LAYERS: dict[str, Callable[[Rows], pa.Table]] = {
    "quantiles": Rows.quantiles,
    "quarter_hour_forecasts": lambda rows: rows.forecasts(15),
    "quarter_hour_quantiles": Rows.quarter_hour_quantiles,
    "outlook": Rows.outlook,
    "quarter_hour_outlook": lambda rows: rows.outlook(15),
    "block_outlook": Rows.blocks,
    "forecasts": Rows.forecasts,
}
"""`forecasts` is written last, so its signature vouches for the others."""


def actuals(lake: Lake, market: Market, minutes: int = 60) -> pd.Series:
    """The observed values of the target by period start. Repaired values are never scored against."""
    frame = observations(lake, market, minutes)
    rows = frame[(frame["series"] == market.target) & (frame["quality"] == OBSERVED)]
    return rows.set_index("period_start")["value"].sort_index()


def signature(market: Market, year: int, series: Sequence[pd.Series], *facts: Any) -> str:
    """Of a derived file: some facts, and the series from a week before a year to a week after it."""
    start, end = market.clock.instant(date(year, 1, 1) - 7 * DAY), market.clock.instant(date(year + 1, 1, 8))
    digest = hashlib.sha256(repr((market.timezone, *facts)).encode())
    for values in series:
        span = values.iloc[values.index.searchsorted(start) : values.index.searchsorted(end)]
        digest.update(span.index.asi8.tobytes() + span.to_numpy().tobytes())
    return digest.hexdigest()


def same_file_in(lake: Lake, layer: str, file: Path) -> Path:
    """The file of another layer for the same market, method and year."""
    return lake.root / layer / file.relative_to(file.parents[2])


def update_forecasts(lake: Lake, market: Market) -> None:
    """Rewrites each method's year whose retrains, verdicts or actual prices have changed."""
    with lake.lock("forecasts", market.name):
        # A retrain that is stored after the verdicts are made must lead to a new file next time.
        stamps = {file: stamp(file) for file in retrain_files(lake, market.name)}
        verdicts = {slug(name): causes for name, causes in update_verdicts(lake, read_config(lake), market).items()}
        known = {minutes: actuals(lake, market, minutes) for minutes in (60, 15)}
        for file, written in stamps.items():
            year = int(file.stem)
            causes = {day: cause for day, cause in verdicts.get(file.parent.name, {}).items() if day.year == year}
            wanted = signature(market, year, list(known.values()), VERSION, written, causes)
            files = {layer: same_file_in(lake, layer, file) for layer in LAYERS}
            if stored_signature(files["forecasts"]) == wanted and all(each.exists() for each in files.values()):
                continue
            rows = Rows(market, read_retrains(file), known, causes)
            for layer, table_of in LAYERS.items():
                write_table(files[layer], table_of(rows), wanted)
