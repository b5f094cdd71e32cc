"""Lets today's queries read a snapshot of an earlier release, for a reader that may not publish a new one."""

import duckdb

from epf_pipeline.lake.schema import TABLES, VIEWS
from epf_pipeline.queries.outlook import BANDS

_BANDS_FROM_LEVELS = ", ".join(f"max(forecast) FILTER (level = 0.{band[1:]}) AS {band}" for band in BANDS)

# What format 1 holds of the tables that came later. Its outlook is one day long.
_IN_PLACE_OF = {
    "outlook": f"""
        SELECT market, method, delivery_day, period_start, 1 AS days_ahead,
            max(forecast) FILTER (level IS NULL) AS forecast, max(actual) AS actual, {_BANDS_FROM_LEVELS}
        FROM (FROM forecasts UNION ALL BY NAME FROM quantiles)
        GROUP BY market, method, delivery_day, period_start""",
    "quarter_hour_outlook": "SELECT * EXCLUDE (run_id, status), 1 AS days_ahead FROM quarter_hour_forecasts",
    "methods": """
        SELECT DISTINCT market, method, 'other' AS role, method = default_method AS in_daily_run
        FROM retrains JOIN markets USING (market)""",
    "issued": """
        SELECT *, 1 AS days_ahead, 60 AS minutes, false AS provisional FROM warehouse.issued_forecasts""",
}
# The tables that lack a column which can be worked out: that column, and their rows.
_COMPLETED = {
    "retrains": (
        "provisional",
        """SELECT retrains.*, status = 'failed' AS failed,
            timezone(timezone, fitted_at)::DATE < delivery_day - 1 AS provisional
        FROM warehouse.retrains LEFT JOIN warehouse.markets USING (market)""",
    ),
    "markets": ("target", "FROM warehouse.markets LEFT JOIN targets USING (market)"),
}


def complete_layout(connection: duckdb.DuckDBPyConnection, targets: dict[str, str]) -> list[str]:
    """Puts a view, in memory, in the place of each table that is missing or lacks columns; returns their names."""
    pairs = "SELECT unnest(?::TEXT[]) AS market, unnest(?::TEXT[]) AS target"
    connection.execute(f"CREATE TEMPORARY TABLE targets AS {pairs}", [list(targets), list(targets.values())])
    query = "SELECT table_name, list(column_name) FROM duckdb_columns() WHERE database_name = 'warehouse' GROUP BY ALL"
    stored = dict(connection.execute(query).fetchall())
    lacking = [name for name, table in TABLES.items() if not set(table.columns) <= set(stored.get(name, ()))]
    # Those that read other tables come after them.
    for name in sorted(lacking, key=lambda name: (name in VIEWS, name in _IN_PLACE_OF)):
        columns = ", ".join(f"NULL::{kind} AS {column}" for column, (kind, _) in TABLES[name].columns.items())
        parts = [f"SELECT {columns} WHERE false"]
        if name in stored:
            column, completed = _COMPLETED.get(name, ("", ""))
            parts.append(completed if column and column not in stored[name] else f"FROM warehouse.{name}")
        elif stored and (rows := _IN_PLACE_OF.get(name) or VIEWS.get(name)):
            parts.append(rows)
        connection.execute(f"CREATE TEMPORARY VIEW {name} AS ({') UNION ALL BY NAME ('.join(parts)})")
    return lacking
