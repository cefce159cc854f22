"""Rows split over MPI ranks."""
