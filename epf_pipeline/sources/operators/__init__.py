"""A module for each operator: its files' layouts and its download service."""
