"""The parts of a repair: its size, its way to a vertex, and its exact sides."""
