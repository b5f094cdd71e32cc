"""forecasts -> metrics: the scores of every day whose prices have arrived."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from epf_pipeline.chain.forecasts import actuals, same_file_in, signature
from epf_pipeline.evaluation.daily import daily_scores
from epf_pipeline.evaluation.scores import pinball_losses
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, stored_signature, write_table
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.interface import QUANTILE_LEVELS

VERSION = 1

_SCHEMA = TABLES["daily_metrics"].arrow
_INTERVALS = (50, 80, 90)


def update_metrics(lake: Lake, market: Market) -> set[date]:
    """Scores each method's year whose forecasts or actuals have changed; returns the days with a new MAE."""
    changed: set[date] = set()
    with lake.lock("forecasts", market.name):
        actual = actuals(lake, market)
        for file in sorted(lake.folder("forecasts", market.name).glob("*/*.parquet")):
            target = same_file_in(lake, "metrics", file)
            wanted = signature(market, int(file.stem), [actual], VERSION, stamp(file), market.battery.model_dump())
            if stored_signature(target) == wanted or (forecasts := read_table(file)) is None:
                continue
            scores = _scores(market, forecasts, read_table(same_file_in(lake, "quantiles", file)), actual)
            changed |= {day for day, _ in _maes(scores) - _maes(read_table(target))}
            write_table(target, scores, wanted)
    return changed


def read_metrics(lake: Lake, market: str, first: date, last: date, method: str | None = None) -> pd.DataFrame:
    """Rows of `daily_metrics`, in order of day."""
    files = lake.folder("metrics", market, method).glob("*.parquet" if method else "*/*.parquet")
    tables = [read_table(file) for file in sorted(files) if first.year <= int(file.stem) <= last.year]
    frame = pa.concat_tables([_SCHEMA.empty_table(), *(table for table in tables if table is not None)]).to_pandas()
    return frame[frame["delivery_day"].between(first, last)].sort_values("delivery_day", kind="stable")


def _maes(scores: pa.Table | None) -> set[tuple[date, float]]:
    if scores is None:
        return set()
    return set(zip(scores["delivery_day"].to_pylist(), scores["mae"].to_pylist(), strict=True))


def _scores(market: Market, forecasts: pa.Table, quantiles: pa.Table | None, actual: pd.Series) -> pa.Table:
    hours = forecasts.to_pandas(date_as_object=False)
    if hours["actual"].isna().all():
        return _SCHEMA.empty_table()
    first, last = hours["delivery_day"].iloc[0].date(), hours["delivery_day"].iloc[-1].date()
    last_week = market.clock.from_grid(market.clock.to_grid(actual, first - 7 * DAY, last - 7 * DAY), first)
    hours["reference"] = last_week.reindex(hours["period_start"]).to_numpy()
    # A battery trades at prices; it means nothing for a target such as a plant's output.
    scores = daily_scores(hours, market.battery if market.target == "price" else None)
    if quantiles is not None and len(quantiles):
        scores = scores.merge(_interval_scores(quantiles, hours), on="delivery_day", how="left")
    scores = scores.assign(market=market.name, method=hours["method"].iloc[0]).reindex(columns=_SCHEMA.names)
    return pa.Table.from_pandas(scores, preserve_index=False).cast(_SCHEMA).replace_schema_metadata()


def _interval_scores(quantiles: pa.Table, hours: pd.DataFrame) -> pd.DataFrame:
    levels = len(QUANTILE_LEVELS)
    periods = quantiles["period_start"].take(np.arange(0, len(quantiles), levels)).to_pandas()
    hours = hours.set_index("period_start").reindex(periods)
    price, forecast = hours["actual"].to_numpy(), quantiles["forecast"].to_numpy().reshape(-1, levels)
    columns = {"pinball": pinball_losses(price, forecast, QUANTILE_LEVELS).mean(axis=1)}
    for width in _INTERVALS:
        low, high = forecast[:, 49 - width // 2], forecast[:, 49 + width // 2]
        columns[f"coverage_{width}"] = (low <= price) & (price <= high)
    by_hour = pd.DataFrame({"delivery_day": hours["delivery_day"].to_numpy(), **columns})
    return by_hour[~np.isnan(price)].groupby("delivery_day", as_index=False).mean()
