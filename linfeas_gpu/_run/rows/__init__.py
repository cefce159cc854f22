"""Constraint generation: some rows are solved, and those that the answer misses join them."""
