"""The compiled loops, which only large problems use.

Every kernel releases the GIL and writes only to its own output, so several can run side by
side. A matrix is a 2-D array, or the tuple ``(data, indices, indptr)`` with unsigned indices,
which spares Numba its test for negative ones. No row has a column twice. Entries are widened to
float64 as they are read.
"""
