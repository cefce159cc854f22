"""What is asked beyond a solution: optima, preferences and fits."""
