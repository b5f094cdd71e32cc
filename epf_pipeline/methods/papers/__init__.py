"""The networks and regressors of the papers that the studies rerun."""
