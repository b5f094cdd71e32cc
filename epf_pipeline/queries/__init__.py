"""Read-only SQL on the warehouse, shared by the command line and the report."""
