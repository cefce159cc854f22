"""Interior-point steps, on all the rows or on a few. Start at `mehrotra`."""
