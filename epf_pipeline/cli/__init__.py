"""The `epf` command."""
