"""The first steps of the chain: imports, the inbox and downloads into `raw`, and `raw` into `hourly`."""
