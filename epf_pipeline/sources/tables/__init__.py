"""The general reader, for tables as people save them."""
