"""Stages of an optimisation that are searches for a solution of some other system."""
