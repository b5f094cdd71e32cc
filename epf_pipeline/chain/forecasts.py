"""models -> forecasts: from the 24-hour grid to real periods, beside the actual prices."""

import zlib
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa

from epf_pipeline.chain.features import observations
from epf_pipeline.chain.rows import Rows
from epf_pipeline.chain.staleness import update_stale_days
from epf_pipeline.engine.digests import digest
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.observations import OBSERVED
from epf_pipeline.lake.parquet import read_record, stored_signature, write_table
from epf_pipeline.lake.retrains import read_retrains, retrain_files
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market

VERSION = 3

_SETTLED_AFTER = 10 * DAY
"""By then, all the days of an outlook have their prices."""
_DAYS_WORTH_A_FILE = 45

LAYERS: dict[str, Callable[[Rows], pa.Table]] = {
    "quantiles": Rows.quantiles,
    "quarter_hour_forecasts": lambda rows: rows.forecasts(15),
    "quarter_hour_quantiles": lambda rows: rows.quantiles(15),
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


def same_file_in(lake: Lake, layer: str, file: Path) -> Path:
    """The file of another layer for the same market, method and days."""
    return lake.root / layer / file.relative_to(file.parents[2])


def update_forecasts(lake: Lake, market: Market) -> None:
    """Rewrites the files whose retrains, marks of staleness or actual prices have changed."""
    with lake.lock("forecasts", market.name):
        # A retrain that is stored after the stale days are marked must lead to a new file next time.
        stretches = list(_stretches(lake, market))
        stale = {slug(name): causes for name, causes in update_stale_days(lake, read_config(lake), market).items()}
        known = {minutes: actuals(lake, market, minutes) for minutes in (60, 15)}
        for record, file, first, last, retrains in stretches:
            causes = {day: cause for day, cause in stale.get(record.parent.name, {}).items() if first <= day <= last}
            around = slice(market.clock.instant(first - 7 * DAY), market.clock.instant(last + 8 * DAY))
            prices = [
                zlib.crc32(v[around].index.asi8.tobytes() + v[around].to_numpy().tobytes()) for v in known.values()
            ]
            wanted = digest((VERSION, market.timezone, retrains, causes, prices))
            files = {layer: same_file_in(lake, layer, file) for layer in LAYERS}
            if stored_signature(files["forecasts"]) != wanted or not all(each.exists() for each in files.values()):
                rows = Rows(market, read_retrains(record, first, last), known, causes)
                for layer, table_of in LAYERS.items():
                    write_table(files[layer], table_of(rows), wanted)
        in_use = {file for _, file, *_ in stretches}
        for file in set(lake.folder("forecasts", market.name).glob("*/*-newest.parquet")) - in_use:
            for layer in ("metrics", *LAYERS):
                same_file_in(lake, layer, file).unlink(missing_ok=True)


def _stretches(lake: Lake, market: Market) -> Iterator[tuple[Path, Path, date, date, str]]:
    """For each file of forecasts: its record, its path, its first and last day, and a digest of its retrains.

    A file holds a year. The newest weeks of a long one stand apart, so that a morning does not rewrite all of it.
    """
    records = retrain_files(lake, market.name)
    for record in records:
        if rows := read_record(record, ["delivery_day", "fitted_at", "is_current", "provisional"]):
            frame, file = rows.to_pandas(), same_file_in(lake, "forecasts", record)
            days = frame["delivery_day"]
            cut, parts = (days.max() - _SETTLED_AFTER).replace(day=1), {file: frame}
            if (cut - days.min()).days > _DAYS_WORTH_A_FILE and record.with_stem(str(cut.year + 1)) not in records:
                parts = {file: frame[days < cut], file.with_stem(f"{file.stem}-newest"): frame[days >= cut]}
            for path, part in parts.items():
                retrains = str(pd.util.hash_pandas_object(part, index=False).to_numpy().sum())
                yield record, path, part["delivery_day"].min(), part["delivery_day"].max(), retrains
