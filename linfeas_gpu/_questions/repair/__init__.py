"""`repair`: the least change that allows a solution."""
