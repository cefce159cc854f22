"""A pass of Kaczmarz's method, compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import read_only
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.sequential import RowByRow
from linfeas_gpu.backend import Rows
from linfeas_numpy._kernels.compiler import REORDERED, U, kernel, vector

_ENTRIES_PER_CALL = 2**26  # A kernel cannot be interrupted.
Sides = tuple[Array, Array, Array, Array, Array]


@kernel(REORDERED)
def _dense(A: Array, order: Array, sides: Sides, omega: float, x: Array) -> None:
    lower, upper, unit, lo, hi = sides
    for i in order:
        row = A[i]
        activity = 0.0
        for j in range(len(x)):
            activity += row[j] * x[j]
        r = min(max(activity, lower[i]), upper[i]) - activity
        if r != 0:
            factor = omega * (r * unit[i]) * unit[i]
            for j in range(len(x)):
                x[j] = min(max(x[j] + factor * row[j], lo[j]), hi[j])


@kernel(REORDERED)
def _sparse(A: Any, order: Array, sides: Sides, omega: float, x: Array) -> None:
    data, indices, indptr = A
    lower, upper, unit, lo, hi = sides
    for i in order:
        activity = 0.0
        for k in range(U(indptr[i]), U(indptr[i + 1])):
            activity += data[k] * x[U(indices[k])]
        r = min(max(activity, lower[i]), upper[i]) - activity
        if r != 0:
            factor = omega * (r * unit[i]) * unit[i]
            for k in range(U(indptr[i]), U(indptr[i + 1])):
                j = U(indices[k])
                x[j] = min(max(x[j] + factor * data[k], lo[j]), hi[j])


def row_by_row(A: Any, rows: Rows, lo: Array, hi: Array, poll: Callable[[], None]) -> RowByRow:
    dense = isinstance(A, np.ndarray)
    matrix = read_only(A) if dense else tuple(map(read_only, (A.data, A.indices, A.indptr)))
    sides: Any = tuple(map(vector, (*rows[:3], lo, hi)))
    height = max(1, _ENTRIES_PER_CALL * A.shape[0] // max(1, A.size))

    def project(x: Array, order: Array, omega: float) -> Array:
        x = x.copy()
        for start in range(0, len(order), height):
            poll()
            (_dense if dense else _sparse)(matrix, order[start : start + height], sides, omega, x)
        return x

    return project
