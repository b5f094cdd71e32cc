"""How any service is asked: HTTP, pacing, and the description of a feed."""
