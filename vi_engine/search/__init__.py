"""Where the ascent starts, and the moves that take it out of poor optima."""
