"""Restarted Halpern PDHG. Start at `halpern`."""
