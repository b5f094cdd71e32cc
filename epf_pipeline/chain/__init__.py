"""The steps of a market's chain as plain functions on a lake; the Dagster assets call them."""
