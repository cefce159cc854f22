"""`least_squares`: the best fit."""
