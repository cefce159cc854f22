"""The linear algebra of a Newton step. Start at `newton_systems`."""
