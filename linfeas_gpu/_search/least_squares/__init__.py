"""Least-squares fits, which have no verdict to reach. Start at `fitting`."""
