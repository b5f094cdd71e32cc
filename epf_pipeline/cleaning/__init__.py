"""From delivered series to checked hourly and quarter-hourly series."""
