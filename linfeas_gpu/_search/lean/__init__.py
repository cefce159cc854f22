"""Descent on a large operator, in its own precision and with few vectors. Start at `descent`."""
