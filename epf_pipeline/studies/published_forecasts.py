"""Reads the forecasts that were published with the open benchmark: a CSV file per market."""

from pathlib import Path

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import InputError
from epf_pipeline.studies.benchmark_sets import ScoredPeriod

_PRICE = "Real price"
_SAME_PRICE = 0.011


def read_published(path: Path) -> list[pd.DataFrame]:
    """The file, or those CSV files of a folder that hold published forecasts, by period start."""
    files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv") if path.is_dir() else [path]
    tables = [table for table in map(_read, files) if table is not None]
    if not tables:
        raise InputError(
            f"{path} holds no published forecasts. Give --published a CSV file, or a folder of them, "
            f"with a time, '{_PRICE}' and columns such as 'LEAR 1456' and 'DNN Ensemble'."
        )
    return tables


def published_on(period: ScoredPeriod, tables: list[pd.DataFrame]) -> dict[str, Floats]:
    """(days, 24) by column, from the table that has this market's prices on all these days; else nothing."""
    actual, hours = period.actual(), period.market.clock.periods(period.first, period.last)
    for table in tables:
        if hours.isin(table.index).all():
            grids = {name: period.market.clock.to_grid(table[name], period.first, period.last) for name in table}
            if not (np.abs(grids.pop(_PRICE) - actual) > _SAME_PRICE).any():
                return grids
    return {}


def _read(file: Path) -> pd.DataFrame | None:
    try:
        cells = pd.read_csv(file, index_col=0, dtype=str, encoding_errors="replace").rename(columns=str.strip)
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read as CSV ({str(error).strip()}). Download it again.") from None
    if _PRICE not in cells:
        return None
    times = pd.to_datetime(cells.index, format="ISO8601", utc=True, errors="coerce")
    table = cells.apply(pd.to_numeric, errors="coerce").astype(float).set_axis(times)
    faulty = times.isna() | times.duplicated() | ~np.isfinite(table.to_numpy()).all(axis=1)
    if faulty.any():
        raise InputError(
            f"{file}, line {faulty.argmax() + 2}: expected a new time and a number in every column. Download it again."
        )
    return table
