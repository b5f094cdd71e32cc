"""One method's retrains as the rows of the warehouse's tables: from the grid to real periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.arrays import Flags, Floats, Integers
from epf_pipeline.engine.parts import SHAPES
from epf_pipeline.lake.parquet import conformed
from epf_pipeline.lake.retrains import Retrain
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
        first_stale_lead = {"settings": 0, "outlook": 1}
        self.stale_from = np.array(
            [first_stale_lead.get((causes or {}).get(row.delivery_day, ""), self.leads) for row in self.retrains], int
        )

    def forecasts(self, minutes: int = 60) -> pa.Table:
        return self._periods("forecasts", minutes, leads=1)

    def outlook(self, minutes: int = 60) -> pa.Table:
        return self._periods("outlook", minutes, self.leads)

    def _periods(self, name: str, minutes: int, leads: int) -> pa.Table:
        cells, points = self._cells(minutes, leads)
        columns = {"forecast": points, "actual": self._actual(cells, minutes)}
        columns |= _named(self._at("bands" if minutes == 60 else "quarter_hour_bands", cells))
        if minutes == 60:
            columns["negative_chance"] = self._at("negative_chance", cells)
        return self._table(name if minutes == 60 else f"quarter_hour_{name}", cells, columns)

    def quantiles(self, minutes: int = 60) -> pa.Table:
        part, levels = ("quantiles", QUANTILE_LEVELS) if minutes == 60 else ("quarter_hour_bands", BAND_LEVELS)
        cells, _ = self._cells(minutes, leads=int(self._has(part)))
        values = self._grids(part, leads=1)[cells.which, 0, cells.slot]
        has = np.flatnonzero(~np.isnan(values[:, 0]))
        columns = {"level": np.tile(levels, len(has)), "forecast": values[has].ravel()}
        name = "quantiles" if minutes == 60 else "quarter_hour_quantiles"
        return self._table(name, cells.take(has.repeat(len(levels))), columns)

    def blocks(self) -> pa.Table:
        """Baseload and peak, for the days that have their intervals. Means are over the real hours."""
        cells, points = self._cells(60, self.leads)
        bands, actual = self._grids("block_bands", self.leads), self._actual(cells, 60)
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
        if not leads or not self._has(part):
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

    def _grids(self, part: str, leads: int) -> Floats:
        """(retrains, leads, ...), NaN where there is nothing."""
        shape = (len(self.retrains), leads, *SHAPES[part])
        if not self._has(part):
            return np.broadcast_to(np.nan, shape)
        grids = np.full(shape, np.nan)
        for grid, retrain in zip(grids, self.retrains, strict=True):
            values = retrain.outlook(part)[:leads]
            grid[: len(values)] = values
        return grids

    def _at(self, part: str, cells: _Cells) -> Floats:
        return self._grids(part, self.leads)[cells.which, cells.lead, cells.slot]

    def _stale(self, cells: _Cells) -> Flags:
        return cells.lead >= self.stale_from[cells.which]

    def _actual(self, cells: _Cells, minutes: int) -> Floats:
        """Left out of stale rows, so that no query scores them by accident."""
        if minutes not in self.actuals:
            return np.full(len(cells.which), np.nan)
        return np.where(self._stale(cells), np.nan, self.actuals[minutes].reindex(cells.periods).to_numpy(float))

    def _table(self, name: str, cells: _Cells, values: Mapping[str, Any]) -> pa.Table:
        schema = TABLES[name].arrow
        if not len(cells.which):
            return schema.empty_table()
        columns = {
            column: pa.array([getattr(retrain, column) for retrain in self.retrains]).take(cells.which)
            for column in ("market", "method", "run_id", "status", "provisional")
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
