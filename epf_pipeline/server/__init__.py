"""`epf serve`: read-only HTTP over the published snapshot of the warehouse."""
