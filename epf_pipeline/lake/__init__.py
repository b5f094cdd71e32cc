"""The Parquet store and the DuckDB warehouse built from it."""
