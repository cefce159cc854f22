"""Where a solve runs: its arrays, its cores, its prices, its clock and its team."""
