"""The default forecast: its members combined, with quantiles and quarter-hours."""
