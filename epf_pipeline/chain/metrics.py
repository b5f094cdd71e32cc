"""forecasts -> metrics: the scores of every day whose prices have arrived."""

import logging
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.arrays import Floats
from epf_pipeline.chain.forecasts import actuals, same_file_in
from epf_pipeline.engine.digests import digest
from epf_pipeline.evaluation.daily import daily_scores, quarter_hour_scores
from epf_pipeline.evaluation.scores import pinball_losses
from epf_pipeline.evaluation.trading import Trader, with_outlook
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake, slug
from epf_pipeline.lake.parquet import conformed, read_table, stored_signature, write_table
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import BAND_LEVELS, QUANTILE_LEVELS

log = logging.getLogger(__name__)

VERSION = 2

_SCHEMA = TABLES["daily_metrics"].arrow
_INTERVALS = (50, 80, 90)


def update_metrics(lake: Lake, market: Market) -> None:
    """Scores each file of forecasts that has changed, and all of them if the battery has."""
    retired = set(map(slug, market.retired))
    with lake.lock("forecasts", market.name):
        known = {minutes: actuals(lake, market, minutes) for minutes in (60, 15)}
        remembered = _read_schedules(lake, market)
        # A battery trades at prices; it means nothing for a target such as a plant's output.
        trader = Trader(market.battery, remembered) if market.target == "price" else None
        for files in _scored_together(lake, market):
            targets, scored = (
                [same_file_in(lake, "metrics", file) for file in files],
                files[0].parent.name not in retired,
            )
            wanted = digest((VERSION, *map(stamp, files), market.battery.model_dump(), market.target, scored))
            if all(stored_signature(target) == wanted for target in targets):
                continue
            parts = {target: _read(lake, "forecasts", [file]) for target, file in zip(targets, files, strict=True)}
            if not (hours := {target: rows for target, rows in parts.items() if rows is not None}):
                continue
            whole = pd.concat(hours.values(), ignore_index=True)
            scores = _scores(lake, market, files, whole, known, trader) if scored else _SCHEMA.empty_table()
            for target, rows in hours.items():
                own = np.isin(scores["delivery_day"].to_numpy(), rows["delivery_day"].to_numpy("datetime64[D]"))
                write_table(target, scores.filter(own), wanted)
        if trader is not None and len(trader.remembered) > len(remembered):
            rows = {"key": list(trader.remembered), "schedule": list(trader.remembered.values())}
            write_table(_schedules_file(lake, market), pa.table(rows))


def read_metrics(lake: Lake, market: str, first: date, last: date, method: str | None = None) -> pd.DataFrame:
    """Rows of `daily_metrics`, in order of day."""
    files = lake.folder("metrics", market, method).glob("*.parquet" if method else "*/*.parquet")
    tables = [read_table(file) for file in sorted(files) if first.year <= int(file.stem[:4]) <= last.year]
    whole = [conformed(table, _SCHEMA) for table in tables if table is not None]
    frame = pa.concat_tables([_SCHEMA.empty_table(), *whole]).to_pandas()
    return frame[frame["delivery_day"].between(first, last)].sort_values("delivery_day", kind="stable")


def _scored_together(lake: Lake, market: Market) -> Iterator[list[Path]]:
    """Each file by itself, unless the battery carries its charge from one to the next."""
    for folder in sorted(lake.folder("forecasts", market.name).glob("*/")):
        files = sorted(folder.glob("*.parquet"), key=lambda file: file.stem)
        yield from [files] if files and market.battery.look_ahead_days > 1 else ([file] for file in files)


def _schedules_file(lake: Lake, market: Market) -> Path:
    return lake.folder("metrics", market.name) / "battery_schedules.parquet"


def _read_schedules(lake: Lake, market: Market) -> dict[bytes, Floats]:
    table = read_table(_schedules_file(lake, market))
    return {} if table is None else dict(zip(table["key"].to_pylist(), table["schedule"].to_numpy(), strict=True))


def _table(lake: Lake, layer: str, files: list[Path]) -> pa.Table | None:
    tables = [table for file in files if (table := read_table(same_file_in(lake, layer, file))) is not None]
    return pa.concat_tables(tables) if tables else None


def _read(lake: Lake, layer: str, files: list[Path]) -> pd.DataFrame | None:
    table = _table(lake, layer, files)
    return None if table is None else table.to_pandas(date_as_object=False)


def _scores(
    lake: Lake,
    market: Market,
    files: list[Path],
    hours: pd.DataFrame,
    known: dict[int, pd.Series],
    trader: Trader | None,
) -> pa.Table:
    if hours["actual"].isna().all():
        return _SCHEMA.empty_table()
    first, last = hours["delivery_day"].iloc[0].date(), hours["delivery_day"].iloc[-1].date()
    last_week = market.clock.from_grid(market.clock.to_grid(known[60], first - 7 * DAY, last - 7 * DAY), first)
    hours["reference"] = last_week.reindex(hours["period_start"]).to_numpy()

    def ahead(periods: pd.DataFrame, column: str, layer: str) -> pd.DataFrame:
        if market.battery.look_ahead_days == 1 or (outlook := _read(lake, layer, files)) is None:
            return periods
        if (reach := outlook["days_ahead"].max()) < market.battery.look_ahead_days and layer == "outlook":
            method = hours["method"].iloc[0]
            log.warning(
                "%s: the battery looks only %d days ahead with %s. Raise days_ahead.", market.name, reach, method
            )
        current = outlook[~outlook["stale"]].set_index("period_start")
        return with_outlook(periods.set_index("period_start"), column, current, market.battery).reset_index()

    scores = daily_scores(ahead(hours, "forecast", "outlook"), trader).set_index("delivery_day")
    scores = scores.join(_interval_scores(_table(lake, "quantiles", files), hours, QUANTILE_LEVELS))
    quarters = _quarter_hours(hours[hours["delivery_day"].isin(scores.index)], known[15])
    if quarters["actual"].notna().any():
        own = _read(lake, "quarter_hour_forecasts", files)
        shaped = pd.Series(dtype=float) if own is None else own.set_index("period_start")["forecast"]
        quarters["shaped"] = shaped.reindex(quarters["period_start"]).to_numpy()
        bands = _table(lake, "quarter_hour_quantiles", files)
        quarters = ahead(quarters, "shaped", "quarter_hour_outlook")
        scores = scores.join(quarter_hour_scores(quarters, scores["battery_profit"], trader))
        scores = scores.join(_interval_scores(bands, quarters, BAND_LEVELS).add_prefix("quarter_hour_"))
    scores = scores.reset_index().assign(market=market.name, method=hours["method"].iloc[0])
    return conformed(pa.Table.from_pandas(scores, preserve_index=False), _SCHEMA)


def _quarter_hours(hours: pd.DataFrame, actual: pd.Series) -> pd.DataFrame:
    """Four rows for each hour, with the hour's forecast and the quarter-hour's actual value."""
    quarters = hours.loc[hours.index.repeat(4), ["delivery_day", "period_start", "forecast"]].reset_index(drop=True)
    quarters["period_start"] += np.tile(np.arange(0, 60, 15), len(hours)).astype("timedelta64[m]")
    return quarters.assign(actual=actual.reindex(quarters["period_start"]).to_numpy())


def _interval_scores(quantiles: pa.Table | None, periods: pd.DataFrame, levels: Floats) -> pd.DataFrame:
    """By delivery day."""
    if quantiles is None or not len(quantiles):
        return pd.DataFrame(index=periods["delivery_day"].iloc[:0])
    starts = quantiles["period_start"].take(np.arange(0, len(quantiles), len(levels))).to_pandas()
    periods = periods.set_index("period_start").reindex(starts)
    price, forecast = periods["actual"].to_numpy(), quantiles["forecast"].to_numpy().reshape(-1, len(levels))
    columns = {"pinball": pinball_losses(price, forecast, levels).mean(axis=1)}
    for width in _INTERVALS:
        low, high = (forecast[:, np.abs(levels - (0.5 + side * width / 200)).argmin()] for side in (-1, 1))
        columns[f"coverage_{width}"] = (low <= price) & (price <= high)
    by_period = pd.DataFrame({"delivery_day": periods["delivery_day"].to_numpy(), **columns})
    return by_period[~np.isnan(price)].groupby("delivery_day").mean()
