"""Weather by place, and its reduction to a few series."""
