"""Reads the folder of European prices, weather and a live peer's forecasts. docs/studies.md has its layout."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa

from epf_pipeline.errors import InputError, MissingDataError

_PRICES = "market/prices_hourly.parquet"


@dataclass(frozen=True)
class EuropeFiles:
    folder: Path

    @classmethod
    def find(cls, data: Path | None) -> Self:
        """`data` is the folder, or the one that holds it as `europe`."""
        for folder in () if data is None else (data / "europe", data):
            if (folder / _PRICES).is_file():
                return cls(folder)
        found = "No folder was given" if data is None else f"{data} has no {_PRICES}"
        raise MissingDataError(
            f"{found}. Name the folder of European files with --data or EPF_TEST_DATA; docs/studies.md lists them."
        )

    def prices(self, zone: str) -> pd.Series:
        return self.series(_PRICES, zone)

    def series(self, file: str, column: str) -> pd.Series:
        """By UTC period start."""
        rows = self._read(file, ["time_utc"], column)
        if rows["time_utc"].duplicated().any():
            twice = rows["time_utc"][rows["time_utc"].duplicated()].iloc[0]
            raise InputError(f"{self.folder / file} has {twice} more than once. Keep one row for each period.")
        return rows.set_index("time_utc")[column].sort_index()

    def issues(self, file: str, column: str) -> pd.DataFrame:
        """With the columns `period_start`, `issued_at` and `value`."""
        rows = self._read(file, ["time_utc", "issued_utc"], column)
        return rows.set_axis(["period_start", "issued_at", "value"], axis=1)

    def _read(self, file: str, times: list[str], column: str) -> pd.DataFrame:
        path = self.folder / file
        try:
            rows = pd.read_parquet(path).reset_index()[[*times, column]].astype({column: float}).dropna()
            return rows.assign(**{name: rows[name].dt.tz_convert("UTC").dt.as_unit("us") for name in times})
        except (OSError, pa.ArrowException, AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} cannot be read ({error}). It must be a Parquet file with times that have a zone in "
                f"{' and '.join(times)}, and numbers in {column}."
            ) from None
