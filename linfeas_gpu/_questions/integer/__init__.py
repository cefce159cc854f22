"""Whole numbers. HiGHS branches and bounds, and our judge checks its points."""
