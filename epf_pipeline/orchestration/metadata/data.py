"""The data assets' columns, their span, and a preview of their newest rows."""

from typing import Any

import dagster as dg
import pandas as pd

from epf_pipeline.chain.morning import Run
from epf_pipeline.features.table import FeatureTable, series_name
from epf_pipeline.lake import raw
from epf_pipeline.lake.observations import read_issues, read_observations
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.market import Market
from epf_pipeline.orchestration.metadata.tables import as_table, with_unit

Metadata = dict[str, Any]

_PREVIEW_ROWS = 8
_DELIVERY_COLUMNS = {
    "name": ("VARCHAR", "The file, or what was asked of the service"),
    "origin": ("VARCHAR", "import, inbox, simulation, or the service"),
    "received_at": ("TIMESTAMPTZ", "When it arrived"),
    "series": ("VARCHAR", "The series that it holds"),
    "first_period": ("TIMESTAMPTZ", "Start of its first period"),
    "last_period": ("TIMESTAMPTZ", "Start of its last period"),
}


def of_raw(run: Run) -> Metadata:
    deliveries = [vars(each) for each in raw.read_deliveries(run.lake, run.market.name) if not each.withdrawn]
    frame = pd.DataFrame(deliveries, columns=list(_DELIVERY_COLUMNS))
    if frame.empty:
        return _described(_DELIVERY_COLUMNS, 0)
    days = pd.Series(run.market.clock.delivery_days(pd.concat([frame["first_period"], frame["last_period"]])))
    newest = frame.tail(_PREVIEW_ROWS).assign(series=frame["series"].str.join(", "))
    return _described(_DELIVERY_COLUMNS, len(frame)) | {"days": _span(days), "preview": as_table(newest)}


def of_hourly(run: Run) -> Metadata:
    return _of_series(run.market, read_observations(run.lake, run.market.name), "observations")


def of_weather(run: Run) -> Metadata:
    return _of_series(run.market, read_issues(run.lake, run.market.name, "weather"), "weather")


def of_features(market: Market, table: FeatureTable) -> Metadata:
    """The table has 24 columns for each series, so the preview shows their mean."""
    days = [table.day(row) for row in range(len(table))[-_PREVIEW_ROWS:]]
    columns = {
        "delivery_day": ("DATE", "The day that the row is used to forecast"),
        "holiday": ("BOOLEAN", "A public holiday"),
        "before_holiday": ("BOOLEAN", "The day before one"),
    }
    preview: dict[str, Any] = {"delivery_day": days}
    series = {table.target_name: table.target} | table.inputs
    for key, lagged in series.items():
        name, unit = f"{key}_d{lagged.lag}", market.spec(series_name(key)).unit
        day = {0: "the delivery day", 1: "the day before"}.get(lagged.lag, f"{lagged.lag} days before")
        columns[f"{name}_h00 to _h23"] = "DOUBLE", f"The hours of {day}"
        columns[f"{name}_complete"] = "BOOLEAN", "False where an earlier day stands in"
        preview[with_unit(f"mean {name}", unit)] = lagged.values[-len(days) :].mean(axis=1)
    return _described(columns, len(table)) | {
        "days": f"{table.first_day} to {days[-1]}",
        "lag_in_days": {key: lagged.lag for key, lagged in series.items()},
        "preview": as_table(pd.DataFrame(preview)),
    }


def _of_series(market: Market, frame: pd.DataFrame, table: str) -> Metadata:
    metadata, known = _described(TABLES[table].columns, len(frame)), frame.dropna(subset="value")
    if known.empty:
        return metadata | {"days": "none"}
    by_series = dict(list(known.groupby("series")))
    summary = [
        (name, market.spec(name).unit, _span(rows["delivery_day"]), len(rows)) for name, rows in by_series.items()
    ]
    # Inputs reach further than the target, whose newest hours are the ones that every series is likely to have.
    hours = by_series.get(market.target, known)["period_start"].drop_duplicates().nlargest(_PREVIEW_ROWS)
    newest = known[known["period_start"].isin(hours)].sort_values("issued_at")
    preview = newest.groupby(["period_start", "series"])["value"].last().unstack().tz_convert(market.timezone)
    preview = preview.rename(columns=lambda name: with_unit(name, market.spec(name).unit))
    return metadata | {
        "days": _span(by_series.get(market.target, known)["delivery_day"]),
        "series": as_table(pd.DataFrame(summary, columns=["series", "unit", "days", "values"])),
        "preview": as_table(preview.reset_index()),
    }


def _described(columns: dict[str, tuple[str, str]], rows: int) -> Metadata:
    schema = dg.TableSchema([dg.TableColumn(name, kind, comment) for name, (kind, comment) in columns.items()])
    return {"dagster/column_schema": schema, "dagster/row_count": rows}


def _span(days: pd.Series) -> str:
    return f"{days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
