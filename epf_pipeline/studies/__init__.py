"""Published experiments, rerun with the product's own methods."""
