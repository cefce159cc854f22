"""The questions for many cases. Start at `run`."""
