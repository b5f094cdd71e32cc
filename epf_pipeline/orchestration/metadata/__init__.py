"""What the assets show of themselves in the web UI."""
