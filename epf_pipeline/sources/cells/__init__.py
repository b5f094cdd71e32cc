"""From a sheet's cells to numbers, times, units and curves. Every reader uses these."""
