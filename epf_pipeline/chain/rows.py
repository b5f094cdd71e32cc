"""One method's retrains as the rows of the warehouse's tables: from the grid to real periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.chain.staleness import OUTLOOK, SETTINGS
from epf_pipeline.lake.parquet import conformed
from epf_pipeline.lake.retrains import PARTS, Retrain
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import BAND_LEVELS, PEAK_HOURS, QUANTILE_LEVELS

_BLOCKS = {"baseload": slice(0, 24), "peak": PEAK_HOURS}


@dataclass(frozen=True)
class _Cells:
    """For each row to be: its retrain, its day of the outlook (0 is the first), its slot on the grid, its period."""

    which: Integers
    lead: Integers
    slot: Integers
    periods: pd.DatetimeIndex

    def take(self, rows: Flags | Integers) -> "_Cells":
        return _Cells(self.which[rows], self.lead[rows], self.slot[rows], self.periods[rows])


class Rows:
    """`retrains` are in order of day. `actuals` holds the observed values by the minutes of their periods."""

    def __init__(
        self,
        market: Market,
        retrains: Sequence[Retrain],
        actuals: Mapping[int, pd.Series] | None = None,
        causes: Mapping[date, str] | None = None,
    ) -> None:
        self.market, self.actuals = market, actuals or {}
        self.retrains = [retrain for retrain in retrains if retrain.hourly is not None]
        self.days = np.array([retrain.delivery_day for retrain in self.retrains], "datetime64[D]")
        self.leads = max((len(retrain.outlook("hourly")) for retrain in self.retrains), default=1)
        first_stale_lead = {SETTINGS: 0, OUTLOOK: 1}
        self.stale_from = np.array(
            [first_stale_lead.get((causes or {}).get(row.delivery_day, ""), self.leads) for row in self.retrains], int
        )

    def forecasts(self, minutes: int = 60) -> pa.Table:
        cells, points = self._cells(minutes, leads=1)
        columns = {"forecast": points, "actual": self._actual(cells, minutes)}
        if minutes == 60:
            columns["negative_chance"] = self._at("negative_chance", cells)
        return self._table("forecasts" if minutes == 60 else "quarter_hour_forecasts", cells, columns)

    def outlook(self, minutes: int = 60) -> pa.Table:
        cells, points = self._cells(minutes, self.leads)
        columns = {"forecast": points, "actual": self._actual(cells, minutes)}
        columns |= _named(self._at("bands" if minutes == 60 else "quarter_hour_bands", cells))
        if minutes == 60:
            columns["negative_chance"] = self._at("negative_chance", cells)
        return self._table("outlook" if minutes == 60 else "quarter_hour_outlook", cells, columns)

    def quantiles(self) -> pa.Table:
        cells, _ = self._cells(60, leads=1)
        has = np.array([retrain.quantiles is not None for retrain in self.retrains], bool)
        cells, levels = cells.take(has[cells.which]), len(QUANTILE_LEVELS)
        grids = np.array([row.quantiles for row in self.retrains if row.quantiles is not None]).reshape(-1, 24, levels)
        return self._by_level("quantiles", cells, grids[(np.cumsum(has) - 1)[cells.which], cells.slot], QUANTILE_LEVELS)

    def quarter_hour_quantiles(self) -> pa.Table:
        cells, _ = self._cells(15, leads=1)
        bands = self._at("quarter_hour_bands", cells)
        has = ~np.isnan(bands[:, 0])
        return self._by_level("quarter_hour_quantiles", cells.take(has), bands[has], BAND_LEVELS)

    def blocks(self) -> pa.Table:
        """Baseload and peak, for the days that have their intervals. Means are over the real hours."""
        cells, points = self._cells(60, self.leads)
        bands, actual = self._grids("block_bands"), self._actual(cells, 60)
        tables = []
        for position, (block, hours) in enumerate(_BLOCKS.items()):
            inside = (hours.start <= cells.slot) & (cells.slot < hours.stop)
            inside &= ~np.isnan(bands[cells.which, cells.lead, position, 0])
            keys = (cells.which * self.leads + cells.lead)[inside]
            _, first, day, count = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
            days = cells.take(inside).take(first)
            means = {"forecast": points, "actual": actual}
            columns: dict[str, Any] = {name: np.bincount(day, values[inside]) / count for name, values in means.items()}
            columns |= _named(bands[days.which, days.lead, position]) | {"block": [block] * len(first)}
            tables.append(self._table("block_outlook", days, columns))
        return pa.concat_tables(tables)

    def _cells(self, minutes: int, leads: int) -> tuple[_Cells, Floats]:
        """Every real period that has a forecast, by retrain and time, and that forecast."""
        part = "hourly" if minutes == 60 else "quarter_hours"
        if not self._has(part):
            none = np.zeros(0, np.int64)
            return _Cells(none, none, none, pd.DatetimeIndex([], dtype="datetime64[us, UTC]")), np.zeros(0)
        first, last = self.retrains[0].delivery_day, self.retrains[-1].delivery_day + (leads - 1) * DAY
        positions = self.market.clock.grid_positions(first, last, minutes)
        day, slot = np.divmod(positions.to_numpy(), 1440 // minutes)
        offsets = (self.days - self.days[0]).astype(np.int64)
        starts, ends = np.searchsorted(day, offsets), np.searchsorted(day, offsets + leads)
        which = np.repeat(np.arange(len(offsets)), ends - starts)
        period = np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)])
        cells = _Cells(which, day[period] - offsets[which], slot[period], positions.index[period])
        points = self._at(part, cells)
        return cells.take(~np.isnan(points)), points[~np.isnan(points)]

    def _has(self, part: str) -> bool:
        names = {part, f"later_{part}", *(["quantiles"] if part == "bands" else [])}
        return any(not names.isdisjoint(retrain.grids) for retrain in self.retrains)

    def _grids(self, part: str) -> Floats:
        """(retrains, leads, ...), NaN where there is nothing."""
        shape = (len(self.retrains), self.leads, *PARTS[part])
        if not self._has(part):
            return np.broadcast_to(np.nan, shape)
        grids = np.full(shape, np.nan)
        for grid, retrain in zip(grids, self.retrains, strict=True):
            values = retrain.outlook(part)
            grid[: len(values)] = values
        return grids

    def _at(self, part: str, cells: _Cells) -> Floats:
        return self._grids(part)[cells.which, cells.lead, cells.slot]

    def _stale(self, cells: _Cells) -> Flags:
        return cells.lead >= self.stale_from[cells.which]

    def _actual(self, cells: _Cells, minutes: int) -> Floats:
        """Left out of stale rows, so that no query scores them by accident."""
        if minutes not in self.actuals:
            return np.full(len(cells.which), np.nan)
        return np.where(self._stale(cells), np.nan, self.actuals[minutes].reindex(cells.periods).to_numpy(float))

    def _by_level(self, name: str, cells: _Cells, values: Floats, levels: Floats) -> pa.Table:
        each = cells.take(np.arange(len(values)).repeat(len(levels)))
        return self._table(name, each, {"level": np.tile(levels, len(values)), "forecast": values.ravel()})

    def _table(self, name: str, cells: _Cells, values: Mapping[str, Any]) -> pa.Table:
        schema = TABLES[name].arrow
        if not len(cells.which):
            return schema.empty_table()
        columns = {
            column: pa.array([getattr(retrain, column) for retrain in self.retrains]).take(cells.which)
            for column in ("market", "method", "run_id", "status")
            if column in schema.names
        }
        columns |= {
            "delivery_day": self.days[cells.which] + cells.lead.astype("timedelta64[D]"),
            "days_ahead": cells.lead + 1,
            "period_start": cells.periods,
            "stale": self._stale(cells),
        }
        columns |= {column: pa.array(cell, from_pandas=True) for column, cell in values.items()}
        return conformed(pa.table(columns), schema)


def _named(bands: Floats) -> dict[str, Floats]:
    return {f"q{round(100 * level):02}": bands[:, n] for n, level in enumerate(BAND_LEVELS)}
