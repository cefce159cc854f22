"""`project`: the nearest solution to a point."""
