"""From a forecast to a decision: price paths, a battery's dispatch, and the reasons for a forecast."""
