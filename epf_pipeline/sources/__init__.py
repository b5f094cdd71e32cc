"""Everything that turns files and downloads into series."""
