"""`explain` and `conflicts`: why there is no solution, and what to change."""
