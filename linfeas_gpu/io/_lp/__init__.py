"""The CPLEX LP format. Start at `reader`."""
