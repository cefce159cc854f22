"""The first pass over A: its row norms, and the check of its indices."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, REORDERED, Matrix, U, kernel

SORTED = 0
UNSORTED = 1
OUT_OF_RANGE = 2


@kernel(EXACT)
def _careful_norm(values: Array) -> float:
    """Return a norm whose plain sum of squares under- or overflows."""
    norm = 0.0
    for value in values:
        if value != 0:
            norm = math.hypot(norm, value)
    return norm


@kernel(REORDERED)
def dense_norms(A: Array, start: int, stop: int, out: Array) -> None:
    for i in range(U(start), U(stop)):
        total = 0.0
        for j in range(U(A.shape[1])):
            total += np.float64(A[i, j]) ** 2
        out[i] = math.sqrt(total) if 1e-280 < total < 1e280 else _careful_norm(A[i])


@kernel(REORDERED)
def sparse_norms(A: Matrix, start: int, stop: int, n: int, out: Array) -> int:
    """Find the row norms, and check the column indices without following them."""
    data, indices, indptr = A
    base = U(indptr[start])
    end = U(indptr[stop])
    falls = falls_between_rows = 0
    highest = U(0)
    for i in range(U(start), U(stop)):
        first = U(indptr[i])
        last = U(indptr[i + U(1)])
        total = 0.0
        for k in range(first, last):
            total += np.float64(data[k]) ** 2
        out[i] = math.sqrt(total) if 1e-280 < total < 1e280 else _careful_norm(data[first:last])
        if base < first < last:
            falls_between_rows += indices[first] <= indices[first - U(1)]
    if base < end:
        highest = U(indices[base])
    for k in range(base + U(1), end):
        falls += indices[k] <= indices[k - U(1)]
        highest = max(highest, U(indices[k]))
    if highest >= U(n):
        return OUT_OF_RANGE
    return SORTED if falls == falls_between_rows else UNSORTED


@kernel(EXACT)
def has_duplicates(A: Matrix, last_row: Array) -> bool:
    """`last_row` has a -1 for each column."""
    _, indices, indptr = A
    for i in range(len(indptr) - 1):
        for k in range(U(indptr[i]), U(indptr[i + 1])):
            if last_row[indices[k]] == i:
                return True
            last_row[indices[k]] = i
    return False
