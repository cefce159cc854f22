"""From violations or multipliers to a Farkas vector."""
