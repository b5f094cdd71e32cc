"""Dagster assets, checks, jobs, schedules and the instance."""
