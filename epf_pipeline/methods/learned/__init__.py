"""Models that learn from the shared predictors: the ensemble's members."""
