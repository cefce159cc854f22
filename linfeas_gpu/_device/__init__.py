"""The lowest layer: where vectors live, and what may be asked of a matrix."""
