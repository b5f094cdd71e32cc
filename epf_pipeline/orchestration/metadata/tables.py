"""A frame as metadata. Dagster draws a table's cells as text, so no name of a user's can become markup."""

import math
from datetime import date, datetime
from typing import Any

import dagster as dg
import pandas as pd


def as_table(frame: pd.DataFrame) -> dg.MetadataValue:
    """Numbers are rounded to two decimals, and what is missing is blank."""
    columns = [str(name) for name in frame.columns]
    rows = frame.astype(object).to_numpy().tolist()
    records = [dg.TableRecord(dict(zip(columns, map(_cell, row), strict=True))) for row in rows]
    return dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(name) for name in columns]))


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def _cell(value: Any) -> str:
    if value is None or value is pd.NaT or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M %Z}".strip()
    if isinstance(value, date):
        return value.isoformat()
    return f"{value:.2f}" if isinstance(value, float) else str(value)
