"""Sparse factorisations of Newton systems. Start at `linfeas_numpy.sparse_newton`."""
