"""Row generation: a few rows are solved, and those that the answer misses join them."""
