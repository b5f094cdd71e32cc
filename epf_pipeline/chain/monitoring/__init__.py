"""A market's health, and the alerts about it."""
