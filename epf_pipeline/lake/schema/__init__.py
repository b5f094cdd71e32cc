"""The warehouse's tables: their columns, their comments, and the files or queries that they come from."""

from importlib.resources import files

from epf_pipeline.lake.schema import forecasts, inputs, scores

TABLES = inputs.TABLES | forecasts.TABLES | scores.TABLES


def _sql(name: str) -> str:
    return (files(__name__) / f"{name}.sql").read_text(encoding="utf-8")


_PARTS = {name: _sql(name) for name in ("shared_days", "hourly_scores")}
VIEWS = {name: f"SELECT {', '.join(t.columns)} FROM ({_sql(name)})" for name, t in TABLES.items() if t.is_view}
QUERIES = {name: _sql(name).format(**_PARTS) for name, table in TABLES.items() if table.computed_from}
"""Each gives one market's rows of a computed table, for the parameter `$market`."""
