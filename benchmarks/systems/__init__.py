"""Generators, and readers of public data. docs/speed.md says where the data comes from."""
