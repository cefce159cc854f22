"""The method of multipliers: an optimum by quasi-Newton steps alone. Start at `method`."""
