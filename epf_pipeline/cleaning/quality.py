"""What the `quality` column can say, in lower case."""

from enum import IntEnum


class Quality(IntEnum):
    OBSERVED = 0
    CLOCK_CHANGE = 1
    """The file has one value, or two in no clear order, for the repeated autumn hour."""
    PARTIAL = 2
    """The mean of only some of the period's parts."""
    INTERPOLATED = 3
    """A short gap, bridged within its day."""

    # With these the value is null.
    MISSING = 4
    PLACEHOLDER = 5
    ALL_ZERO_DAY = 6
