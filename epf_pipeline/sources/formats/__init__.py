"""File formats, whatever they hold: archives, sheets, JSON, XML, and the limits on their size."""
