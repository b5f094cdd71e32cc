"""Markets as configuration, and the market clock."""
