"""The door: checks on what callers pass, and the registry of backends."""
