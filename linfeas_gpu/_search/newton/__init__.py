"""Newton's method: interior-point steps on all the rows or a few, and Gauss-Newton steps."""
